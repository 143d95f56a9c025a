// The calls that find one row.
import type { RowReader } from '../../connection/driver/rows.js';
import { splitDb } from '../../connection/route/arguments.js';
import { resolve } from '../../connection/route/route.js';
import type { Statement } from '../../connection/statement/statement.js';
import { maskedAmong } from '../../sql/compose.js';
import type { Parameter } from '../../types/untyped.js';
import type { AnyFindOptions } from '../query/options.js';
import { encodeKey, KeyCondition } from '../table/keys.js';
import { type Table, tableOf } from '../table/table.js';
import { checkCall } from './cache.js';
import { runRead, startReadOfOne } from './find.js';
import { lookupTextOf } from './statement.js';

const NO_GUARDS: readonly string[] = [];

/** Reads the full row of a record in hand, whatever the scopes. */
export function lookupStatement<T>(table: Table, values: readonly Parameter[], read: RowReader<T>): Statement<T> {
  const [text, masked] = [lookupTextOf(table), maskedAmong(table.key)];
  return {
    text,
    values,
    masked,
    read,
    output: table.output,
    table,
    stablePlan: true,
    sharing: 'row',
    guards: NO_GUARDS,
  };
}

/** Gives what a call that finds one row returns. The row is in an array, which tells a NULL value from no row. */
type Pick = (table: Table, method: string, rows: unknown[]) => unknown;

/**
 * Runs one of the calls that find one row. It is not `async`, since the extra promise would measurably slow a lookup.
 */
export function findSingle(
  recordClass: unknown,
  args: readonly unknown[],
  call: 'findByPk' | 'findOne',
  method: string,
  pick: Pick,
): Promise<never> {
  try {
    const [db, by, options] = splitDb<[unknown, AnyFindOptions?]>(args, 2, method);
    const table = tableOf(recordClass);
    const where = call === 'findByPk' ? new KeyCondition(table, encodeKey(table, by, method)) : by;
    const read = startReadOfOne(checkCall(table, call, method, options), where, method);
    return runRead(resolve(db), read, (rows) => pick(table, method, rows)) as Promise<never>;
  } catch (error) {
    return Promise.reject(error as Error);
  }
}
