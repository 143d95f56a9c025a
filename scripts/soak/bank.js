// The load: transfers through records, and what the caller of each was told.
import { setTimeout as sleep } from 'node:timers/promises';
import SQL from '../../dist/index.cjs';
import { seeded } from './random.js';

export const ACCOUNTS = 40;
export const OPENING_BALANCE = 1000;
export const Outcome = { acknowledged: 1, rejected: 2, unknown: 3 };

// Nothing makes `transfer` unique: a transfer that is stored twice has to show.
export const schema = `
  CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL);
  CREATE TABLE ledger (id serial PRIMARY KEY, transfer int NOT NULL, source int, target int, amount int);
  INSERT INTO accounts SELECT n, ${OPENING_BALANCE} FROM generate_series(0, ${ACCOUNTS - 1}) AS n`;

const integer = { type: SQL.type.integer };

class Account extends SQL.Record {
  static table = 'accounts';
  static fields = { id: { ...integer, primaryKey: true }, balance: integer };
}

class Entry extends SQL.Record {
  static table = 'ledger';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    transfer: integer,
    source: integer,
    target: integer,
    amount: integer,
  };
}

class Declined extends Error {}

async function adjust(id, amount, lock) {
  const account = await Account.findByPkOrThrow(id, lock && { lock });
  account.balance += amount;
  await account.save();
}

/** Makes all its choices first, so that retries do not shift the sequence of random numbers. */
function planTransfer(transfer, random) {
  const [source, target, amount] = [random(ACCOUNTS), random(ACCOUNTS), 1 + random(100)];
  const lock = random(2) ? 'update' : undefined;
  const [inSavepoint, falseStart, declined] = [random(4) === 0, random(4) === 0, random(20) === 0];
  // One record for all attempts: each rollback has to make it unsaved again.
  const entry = new Entry({ transfer, source, target, amount });

  async function undoneSavepoint() {
    await entry.save();
    await adjust(source, amount, lock);
    throw new Declined();
  }
  async function work() {
    if (falseStart)
      await SQL.transaction(undoneSavepoint).catch((error) => error instanceof Declined || Promise.reject(error));
    await adjust(source, -amount, lock);
    const credit = () => Promise.all([adjust(target, amount, lock), entry.save()]);
    await (inSavepoint ? SQL.transaction(credit) : credit());
    await SQL.notify('transfers', String(transfer));
    if (declined) throw new Declined();
  }
  return { work, isolation: lock ? 'read committed' : 'serializable' };
}

/** The count that a failed transfer belongs to; undefined for an error that no fault explains. */
function kindOf(error) {
  if (error instanceof Declined) return 'declined';
  if (error instanceof SQL.CommitUnknownError) return 'unknown';
  if (error instanceof SQL.ConnectionError || /^57P0[123]$/.test(error.code)) return 'interrupted';
  return /^40(?:001|P01)$/.test(error.code) ? 'out of retries' : undefined;
}

export class Bank {
  counts = { acknowledged: 0, unknown: 0, interrupted: 0, declined: 0, 'out of retries': 0, retries: 0 };
  surprises = new Set();
  started = 0;
  running = 0;
  /** By transfer. A typed array is outside the heap, whose growth is being measured. */
  outcomes = new Uint8Array(1024);
  #randoms;

  constructor(tellers, random) {
    this.#randoms = Array.from({ length: tellers }, () => seeded(random(2 ** 31)));
  }

  /** Keeps every teller transferring until `work` is done, and waits for their last transfers. */
  async busyDuring(work) {
    let open = true;
    const tellers = this.#randoms.map(async (random) => {
      while (open) await this.#transfer(random);
    });
    await Promise.all([work().finally(() => (open = false)), ...tellers]);
  }

  async #transfer(random) {
    const id = this.started++;
    if (id === this.outcomes.length) this.outcomes = Buffer.concat([this.outcomes], id * 2);
    const { work, isolation } = planTransfer(id, random);
    let attempts = 0;
    this.running++;
    try {
      await SQL.transaction(() => (attempts++ > 0 && this.counts.retries++, work()), { isolation, retries: 5 });
      this.outcomes[id] = Outcome.acknowledged;
      this.counts.acknowledged++;
    } catch (error) {
      const kind = kindOf(error);
      this.outcomes[id] = kind === 'unknown' ? Outcome.unknown : Outcome.rejected;
      if (kind) this.counts[kind]++;
      else this.surprises.add(error.stack);
      if (kind === 'interrupted') await sleep(50);
    } finally {
      this.running--;
    }
  }
}
