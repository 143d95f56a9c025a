// Makes the writes of one relation of one owner wait for each other until their transactions end.
//
// Each owner has an advisory lock. A lock on its row would need the privilege to update it, hold up its saves, and
// deadlock with triggers that update it. But the server has room for only some thousands of locks, so a transaction
// that has taken its share is "in bulk": it takes one more lock, the marker, and from then on locks the owners' rows.
// Whoever finds the marker taken locks the owner's row too. Without the right to do that, a transaction in bulk takes
// the marker for itself alone, and the others wait until it ends.
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { renderSelect } from '../../record/query/render.js';
import { ALL_LIFTED, rowsOf } from '../../record/query/rows.js';
import { toStatement } from '../../record/read/statement.js';
import { TextsCondition } from '../../record/table/keys.js';
import { foreignKeyTo } from '../parent-key.js';
import type { Owner } from './kind.js';

const SHARE = 256;

/** `$1` is the table that is written, `$2` its columns that refer to the owner, and `$3` the owner's key. */
const LOCKS = `(SELECT marker, hashtextextended($3, marker) AS owner
  FROM hashtextextended($2, $1::regclass::oid::bigint) AS marker) AS locks`;

/**
 * Tries the owner's lock, and gives the state: `locked`, `in bulk` or `beside bulk`. Unless the state is `locked`, the
 * second column says whether we may lock rows of the table `$4`: `yes`, `policy` if row security decides, or NULL.
 */
const LOCK = `SELECT state, CASE WHEN state <> 'locked' THEN (SELECT CASE WHEN row_security_active(oid) THEN 'policy' ELSE 'yes' END
    FROM pg_catalog.pg_class WHERE oid = $4::regclass AND relkind IN ('r', 'p') AND has_any_column_privilege(oid, 'UPDATE')) END
FROM (SELECT CASE
    WHEN taken >= ${SHARE} THEN 'in bulk'
    WHEN pg_advisory_xact_lock(owner)::text || set_config('pgrecord.owner_locks', (taken + 1)::text, true) IS NULL THEN NULL
    WHEN NOT pg_try_advisory_lock(marker) THEN 'beside bulk'
    WHEN pg_advisory_unlock(marker) THEN 'locked' END AS state
  FROM ${LOCKS}, (SELECT ('0' || coalesce(current_setting('pgrecord.owner_locks', true), ''))::int AS taken) AS share
  OFFSET 0) AS attempt`;

/** Waits until a lock can be had, and does not keep it. */
const waitFor = (lock: string, mode = ''): string =>
  `pg_advisory_lock${mode}(${lock}), pg_advisory_unlock${mode}(${lock})`;

function besideOrInBulk(isInBulk: boolean, locksRow: boolean): string {
  const mode = locksRow ? '_shared' : '';
  const calls = isInBulk ? `pg_advisory_xact_lock${mode}(marker), ${waitFor('owner')}` : waitFor('marker', mode);
  return `SELECT ${calls} FROM ${LOCKS}`;
}

/** Gives false if the row is gone, or a policy keeps it from being locked. */
export async function lockOwnersRow({ table, record, join }: Owner, conn: Db, mode: string): Promise<boolean> {
  const [{ from }] = join.hops;
  const key = new TextsCondition(from, foreignKeyTo(record, table, from, join.label));
  const { query } = rowsOf({ table, unscoped: ALL_LIFTED }, key);
  const statement = toStatement(table, renderSelect({ ...query, lock: ` FOR ${mode}` }));
  return (await execute(resolve(conn), statement)).rowCount !== 0;
}

/**
 * Takes the lock, in a transaction, and gives what `read` finds once it has it.
 * @param read Its statements share the round trip of the lock. It may be called twice, so it must not write.
 */
export async function lockOwner<T>(owner: Owner, conn: Db, read: () => Promise<T>): Promise<T> {
  const { table, record, join } = owner;
  const [{ table: written, from, to }] = join.hops;
  const key = foreignKeyTo(record, table, from, join.label);
  const route = resolve(conn);
  const values = [written.sql, to.map(({ sql }) => sql).join(), JSON.stringify(key)];
  const ask = async (text: string, ...more: string[]): Promise<RawRow> =>
    (
      await execute(route, {
        text,
        values: [...values, ...more],
        masked: from.some(({ isPrivate }) => isPrivate) ? [values.length - 1] : undefined,
        table: written,
        read: fieldsOf,
        stablePlan: true,
        guards: [],
      })
    ).rows[0];

  const [[state, mayLockRows], found] = await Promise.all([ask(LOCK, table.sql), read()]);
  if (state === 'locked') return found;
  const lockRow = (mode: string): Promise<boolean> => lockOwnersRow(owner, conn, mode);
  // The weakest lock holds nobody up, and shows whether the policy allows one.
  const locksRow = mayLockRows === 'yes' || (mayLockRows === 'policy' && (await lockRow('KEY SHARE')));
  const waited = ask(besideOrInBulk(state === 'in bulk', locksRow)).catch((error) => {
    // A lock that is granted just as its wait is cancelled would stay with the session.
    route.connection!.discard = true;
    throw error;
  });
  return (await Promise.all([waited, locksRow && lockRow('NO KEY UPDATE'), read()]))[2];
}
