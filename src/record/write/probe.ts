// Asks the server which stored row a new row conflicts with, where the values of the target do not tell.
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/route/route.js';
import { send, withConnection } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import { newTransaction } from '../../connection/statement/transaction.js';
import { isServerError } from '../../errors.js';
import { compose, joined } from '../../sql/compose.js';
import { parseRowText } from '../../types/row-text.js';
import { toStatement } from '../read/statement.js';
import type { Cell } from '../row/values.js';
import { Field } from '../table/field.js';
import type { Insert } from './insert.js';
import { insertHead, tupleSource } from './insert-source.js';
import { skipped } from './outcomes.js';
import { returningClause } from './returning.js';
import { besideExcluded } from './upsert.js';

export type RunProbe = (statement: Statement<RawRow>) => Promise<{ rows: RawRow[] }>;

/**
 * Each of `rows` is inserted again, with a DO UPDATE whose
 * condition notes the answer in a setting and is then false. An answer is the key, whether the stored row meets the
 * upsert's `where`, and whether it holds what the update would write. Undefined if any row no longer conflicts.
 */
export async function probe(
  insert: Insert,
  run: RunProbe,
  rows: readonly Cell[][],
  key: readonly Field[],
): Promise<RawRow[] | undefined> {
  const { table, fields, conflict } = insert;
  const [assigned] = [...conflict.updates.map((one) => (one instanceof Field ? one : one.field)), ...fields];
  const answer = [
    ...key.map(({ sql }) => `${table.ownName}.${sql}`),
    besideExcluded(table, conflict.where),
    conflict.isSame,
  ];
  const sent = rows.map((row) => {
    const sql = compose`WITH added AS (${insertHead(table, fields)} ${tupleSource(fields, [row])}
      ON CONFLICT ${conflict.arbiter.sql} DO UPDATE SET ${assigned.sql} = DEFAULT
      WHERE set_config('pgrecord.conflict', ROW(${joined(answer)})::text, true) IS NULL RETURNING 1)
    SELECT count(*), current_setting('pgrecord.conflict', true), set_config('pgrecord.conflict', '', true) FROM added`;
    return run({
      ...toStatement(table, sql),
      read: fieldsOf,
      output: table.output,
      prepare: false,
      signal: insert.run.signal,
    });
  });
  // All have to be answered before the rollback, even if one has failed.
  await Promise.allSettled(sent);
  const answers = (await Promise.all(sent)).map(({ rows: [answer] }) => answer);
  if (answers.some(([added]) => added !== '0')) return undefined;
  if (answers.some(([, noted]) => !noted)) throw skipped(table, 'insert');
  return answers.map(([, noted]) => parseRowText(noted!));
}

export function keyToProbe({ table, conflict }: Insert): readonly Field[] {
  const { fields } = conflict.arbiter;
  return table.key.length === 0 && fields.length > 0 ? fields : table.requireKey('onConflict with this target');
}

/**
 * The keys of the stored rows, on Citus, which allows no setting in an upsert. One statement locks the row, or shows
 * that there is none, and the next updates it to what it is. Undefined if any row no longer conflicts.
 */
export async function probeOnCitus(
  insert: Insert,
  run: RunProbe,
  rows: readonly Cell[][],
): Promise<RawRow[] | undefined> {
  const { table, fields, conflict } = insert;
  const { sql } = table.fields.findLast(({ options }) => !options.generated) ?? fields[0];
  const sent = rows.flatMap((row) =>
    [' WHERE false', ''].map((test) => {
      const upsert = compose`${insertHead(table, fields)} ${tupleSource(fields, [row])} ON CONFLICT ${conflict.arbiter.sql}
        DO UPDATE SET ${sql} = ${table.ownName}.${sql}${test}${returningClause(keyToProbe(insert))}`;
      return run({ ...toStatement(table, upsert), read: fieldsOf, output: table.output, prepare: false });
    }),
  );
  await Promise.allSettled(sent);
  const answers = (await Promise.all(sent)).map(({ rows: [answer] }) => answer);
  if (answers.some((answer, i) => i % 2 === 0 && answer)) return undefined;
  if (answers.some((answer, i) => i % 2 === 1 && !answer)) throw skipped(table, 'insert');
  return answers.filter((_, i) => i % 2 === 1);
}

/** The SQLSTATEs of a role that may not update, and of an exclusion constraint, which takes no update. */
const REFUSED_PROBE = ['42501', '42809'];

/** The probe is rolled back, which ends its locks and takes back what its triggers did. */
export function undoneAfterwards<T>(insert: Insert, route: Route, work: (run: RunProbe) => Promise<T>): Promise<T> {
  return withConnection(route, { alone: true, writes: true, signal: insert.run.signal }, async (connection) => {
    const transaction = newTransaction(connection);
    transaction.begin(transaction.isOutermost ? connection.settings : undefined);
    try {
      return await work((statement) => send(connection, statement));
    } catch (error) {
      if (isServerError(error) && REFUSED_PROBE.includes(error.code!))
        error.message += `. ${insert.table.name} conflicts with a row that is hidden, or that only an update could find.`;
      throw error;
    } finally {
      await transaction.rollback();
    }
  });
}
