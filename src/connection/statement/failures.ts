import pg from 'pg';
import {
  abortError,
  AbortError,
  CheckViolationError,
  connectionError,
  type ConnectionError,
  ExclusionViolationError,
  ForeignKeyViolationError,
  isServerError,
  mayHaveBeenStored,
  NotNullViolationError,
  PgRecordError,
  StatementTimeoutError,
  UniqueViolationError,
} from '../../errors.js';
import { isBroken } from '../driver/client.js';
import { restoreViolation } from '../pool/citus.js';
import type { Connection } from '../session/connection.js';
import { blameClass, type DeclaredTable, hidePrivateValues } from './declared.js';
import type { Statement } from './statement.js';

const violations = new Map([
  ['23505', { name: 'UniqueViolationError', prototype: UniqueViolationError.prototype }],
  ['23503', { name: 'ForeignKeyViolationError', prototype: ForeignKeyViolationError.prototype }],
  ['23001', { name: 'ForeignKeyViolationError', prototype: ForeignKeyViolationError.prototype }],
  ['23502', { name: 'NotNullViolationError', prototype: NotNullViolationError.prototype }],
  ['23514', { name: 'CheckViolationError', prototype: CheckViolationError.prototype }],
  ['23P01', { name: 'ExclusionViolationError', prototype: ExclusionViolationError.prototype }],
]);

/** The columns that the server's report names: directly, in "Key (a, b)=(...)", or else in the constraint's name. */
function reportedColumns(error: pg.DatabaseError, table: DeclaredTable): string[] {
  if (error.column) return [error.column];
  const key = error.code === '23514' ? undefined : /^[^(]*\((.*?)\)=\(/s.exec(error.detail ?? '')?.[1];
  if (key) {
    const names = key.replace(/'[^']*'|::\w+|\w+\(/g, ' ').match(/"(?:[^"]|"")*"|[^\s,()]+/g) ?? [];
    return names.map((name) => (name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name));
  }
  let words = `_${error.constraint}_`
    .replace(`_${table.tableName}_`, '_')
    .replace(/_(?:check|p?key|fkey|excl)\d*_$/, '_');
  const longestFirst = [...table.keysByColumn.keys()].sort((a, b) => b.length - a.length);
  return longestFirst.filter((column) => words !== (words = words.replace(`_${column}_`, '__')));
}

/** Gives a server error its most specific class. It stays the same object, with all that the server said. */
export function classify(error: pg.DatabaseError, table: DeclaredTable | undefined): pg.DatabaseError {
  const violation = violations.get(error.code ?? '');
  if (violation && !('fields' in error)) {
    restoreViolation(error);
    // An error from a trigger's write to another table has a context, and is not about this record's fields.
    const ours = table && (!error.where || error.table === table.tableName);
    const fields = ours ? reportedColumns(error, table).flatMap((column) => table.keysByColumn.get(column) ?? []) : [];
    Object.setPrototypeOf(error, violation.prototype);
    Object.assign(error, { name: violation.name, fields: [...new Set(fields)] });
  } else if (error.code === '57014' && error.message.includes('statement timeout')) {
    // Any cancellation has this code; only the message tells a timeout from the rest.
    Object.setPrototypeOf(error, StatementTimeoutError.prototype);
    Object.assign(error, { name: 'StatementTimeoutError' });
  }
  hidePrivateValues(error, table);
  return error;
}

/**
 * For an error in the result of a statement that has run: marks that a write may be stored, if it could have made one.
 */
export function afterResult<T>(error: T, { text, writes }: { text: string; writes?: boolean }, tag: string): T {
  const onlyReads =
    /^(?:SELECT|SHOW|FETCH)/.test(tag) && !/^[\s(]*with\b[^]*\b(?:insert|update|delete|merge)\b/i.test(text);
  return writes && !onlyReads ? mayHaveBeenStored(error) : error;
}

/**
 * The caller's error for a statement that failed on its way or on the server.
 * @param mayBeStored The statement was sent, and not inside a transaction that its failure would undo.
 */
export function explain(
  connection: Connection,
  cause: Error,
  statement: Statement<unknown>,
  mayBeStored: boolean,
): Error {
  const { text, table, signal, writes, alone } = statement;
  const isLost = isBroken(connection.client);
  let error = cause;
  if (signal?.aborted && (isServerError(cause) ? cause.code === '57014' : isLost)) error = abortError(signal);
  else if (isServerError(cause)) {
    error = Object.assign(classify(cause, table), { sql: text });
    if (!statement.handWritten) blameClass(cause, text, table);
  } else if (isLost && !(cause instanceof PgRecordError)) error = connectionLost(connection, cause);
  // A procedure, or a text of several statements, may have committed a part before it was cancelled.
  return writes && mayBeStored && (isLost || (alone && !statement.copy && error instanceof AbortError))
    ? mayHaveBeenStored(error)
    : error;
}

/** The error for a lost connection, with the server's reason if it gave one, such as an idle-in-transaction timeout. */
export function connectionLost(
  { lost }: Connection,
  cause: Error,
  summary = 'The connection was lost',
): ConnectionError {
  return connectionError(summary, isServerError(lost) ? lost : cause);
}
