// What `save`, `load` and `delete` share.
import { unlessAborted } from '../../connection/driver/waits.js';
import { inTurn } from '../../connection/route/in-turn.js';
import { resolve, type Route } from '../../connection/route/route.js';
import { UsageError } from '../../errors.js';
import { encodeKeyPart } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { isUndoable } from './refresh.js';
import { extrasOf, originOfRecord, snapshotOf, type Values } from './state.js';

/**
 * Runs one call of a record at a time, at once if nothing is in the way. The connection's turn is taken first: a call
 * that waited for a savepoint while holding the record would block that savepoint's own use of the record.
 * @param isAlone No other call may send statements on the connection while the work runs.
 */
export async function exclusively<T>(
  record: Values,
  signal: AbortSignal | undefined,
  work: (route: Route) => T | Promise<T>,
  isAlone = false,
): Promise<T> {
  const extras = extrasOf(record);
  const own = resolve(undefined, originOfRecord(record));
  // One that has to wait for the record would fall behind the calls that it shared a turn with.
  const shares = !extras.calls && !isAlone;
  extras.calls = (extras.calls ?? 0) + 1;
  try {
    return await inTurn(own, signal, shares, async (route) => {
      while (extras.waiting) {
        const free = new Promise<void>((wake) => extras.waiting!.push(wake));
        await (signal ? unlessAborted(free, signal) : free);
      }
      const waiting: (() => void)[] = (extras.waiting = []);
      try {
        return await work(route);
      } finally {
        extras.waiting = undefined;
        for (const wake of waiting) wake();
      }
    });
  } finally {
    extras.calls--;
  }
}

/** One record cannot follow two transactions, and a write from outside would wait for a lock while holding the record. */
export function claim(table: Table, record: Values, { connection }: Route): void {
  const extras = extrasOf(record);
  if (extras.writtenOn !== connection && isUndoable(record, extras.writtenOn?.top)) {
    throw new UsageError(
      `This ${table.name} was written in another transaction that is still open. Wait for that, or load a second record.`,
    );
  }
  extras.writtenOn = connection;
}

/** The key as loaded, or as set on a record that is not loaded. */
export function keyOf(table: Table, record: Values, call: string): string[] {
  const snapshot = snapshotOf(record);
  return table.requireKey(call).map((field) => {
    const text = snapshot ? snapshot[field.index] : encodeKeyPart(field, record[field.key]);
    if (typeof text === 'string') return text;
    if (text) return field.encode(text)!;
    throw new UsageError(`${field.label} was not loaded, and ${call} needs it to find the row. Select the key too.`);
  });
}

/** The record's key, and the version that it shows. */
export function identify(table: Table, record: Values, call: string): RowIdentity {
  const key = keyOf(table, record, call);
  const { version } = table;
  if (!version || (!snapshotOf(record) && record[version.key] === undefined)) return { key };
  if (record[version.key] === undefined) throw new UsageError(`${version.label} was not loaded, and ${call} needs it.`);
  return { key, version: version.encode(record[version.key]) };
}

/** Which row to write: its key and, under optimistic locking, the version that it must have. */
export interface RowIdentity {
  readonly key: readonly string[];
  readonly version?: string | null;
}
