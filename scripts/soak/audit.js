// Compares what is stored with what the callers were told.
import { ACCOUNTS, OPENING_BALANCE, Outcome } from './bank.js';
import { observe } from './observe.js';

const UNEXPLAINED_BALANCES = `
  SELECT id FROM accounts WHERE balance <> ${OPENING_BALANCE}
    + (SELECT coalesce(sum(amount), 0) FROM ledger WHERE target = accounts.id)
    - (SELECT coalesce(sum(amount), 0) FROM ledger WHERE source = accounts.id)`;

export async function audit(url, { started, outcomes }, check) {
  const [{ total }] = await observe(url, 'SELECT sum(balance)::int AS total FROM accounts');
  check(total === ACCOUNTS * OPENING_BALANCE, `the total is ${total}, not ${ACCOUNTS * OPENING_BALANCE}`);
  const unexplained = await observe(url, UNEXPLAINED_BALANCES);
  check(unexplained.length === 0, `${unexplained.length} balances disagree with the ledger`);

  const ledger = await observe(url, 'SELECT transfer FROM ledger');
  const copies = new Uint32Array(started);
  for (const { transfer } of ledger) copies[transfer]++;
  const ids = [...copies.keys()];
  const withOutcome = (outcome) => ids.filter((id) => outcomes[id] === outcome);
  const expectNone = (found, what) => check(found.length === 0, `${found.length} ${what}, such as ${found[0]}`);
  const isStored = (id) => copies[id] > 0;
  const lost = withOutcome(Outcome.acknowledged).filter((id) => !isStored(id));
  const repeated = ids.filter((id) => copies[id] > 1);
  expectNone(lost, 'acknowledged transfers are missing');
  expectNone(repeated, 'transfers are stored more than once');
  expectNone(withOutcome(Outcome.rejected).filter(isStored), 'rejected transfers are stored');
  return { rows: ledger.length, 'of them unknown to the caller': withOutcome(Outcome.unknown).filter(isStored).length };
}
