import pg from 'pg';
import {
  AbortError,
  CheckViolationError,
  ConnectionError,
  ForeignKeyViolationError,
  NotNullViolationError,
  StatementTimeoutError,
  UniqueViolationError,
  UsageError,
} from '../errors.js';

/** The table that a statement writes, for naming the fields in a constraint violation. */
export interface Subject {
  readonly tableName: string;
  readonly keysByColumn: ReadonlyMap<string, string>;
}

const violations = new Map([
  ['23505', { name: 'UniqueViolationError', prototype: UniqueViolationError.prototype }],
  ['23503', { name: 'ForeignKeyViolationError', prototype: ForeignKeyViolationError.prototype }],
  ['23001', { name: 'ForeignKeyViolationError', prototype: ForeignKeyViolationError.prototype }],
  ['23502', { name: 'NotNullViolationError', prototype: NotNullViolationError.prototype }],
  ['23514', { name: 'CheckViolationError', prototype: CheckViolationError.prototype }],
]);

/** The columns that the server's report names: directly, in "Key (a, b)=(...)", or else in the constraint's name. */
function reportedColumns(error: pg.DatabaseError, subject: Subject): string[] {
  if (error.column) return [error.column];
  const key = error.code === '23514' ? undefined : /^[^(]*\((.*?)\)=\(/s.exec(error.detail ?? '')?.[1];
  if (key) {
    const names = key.replace(/'[^']*'|::\w+|\w+\(/g, ' ').match(/"(?:[^"]|"")*"|[^\s,()]+/g) ?? [];
    return names.map((name) => (name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name));
  }
  let words = `_${error.constraint}_`.replace(`_${subject.tableName}_`, '_').replace(/_(?:check|p?key|fkey)\d*_$/, '_');
  const longestFirst = [...subject.keysByColumn.keys()].sort((a, b) => b.length - a.length);
  return longestFirst.filter((column) => words !== (words = words.replace(`_${column}_`, '__')));
}

/** Gives a server error its most specific class. It stays the same object, with all that the server said. */
export function classify(error: pg.DatabaseError, subject: Subject | undefined): pg.DatabaseError {
  const violation = violations.get(error.code ?? '');
  if (violation) {
    // An error from a trigger's write to another table has a context, and is not about this record's fields.
    const ours = subject && (!error.where || error.table === subject.tableName);
    const fields = ours
      ? reportedColumns(error, subject).flatMap((column) => subject.keysByColumn.get(column) ?? [])
      : [];
    Object.setPrototypeOf(error, violation.prototype);
    Object.assign(error, { name: violation.name, fields: [...new Set(fields)] });
  } else if (error.code === '57014' && error.message.includes('statement timeout')) {
    // Any cancellation has this code; only the message tells a timeout from the rest.
    Object.setPrototypeOf(error, StatementTimeoutError.prototype);
    Object.assign(error, { name: 'StatementTimeoutError' });
  }
  return error;
}

export function isServerError(error: unknown): error is pg.DatabaseError {
  return error instanceof pg.DatabaseError;
}

export function connectionError(summary: string, cause: unknown): ConnectionError {
  // A host with several addresses fails with an AggregateError, whose own message is empty.
  const { message } = (cause instanceof AggregateError ? cause.errors[0] : cause) as Error;
  return new ConnectionError(`${summary}: ${message}`, { cause });
}

export function abortError(signal: AbortSignal): AbortError {
  return new AbortError('The call was aborted by its signal.', { cause: signal.reason });
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== 'function') throw new UsageError('signal must be an AbortSignal.');
  if (signal.aborted) throw abortError(signal);
}

/** Replaces a stack that leads to the socket with the chain of awaiting callers. Call it after an `await`. */
export function withCallerStack<T>(error: T): T {
  if (error instanceof Error) {
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', limit + 10);
    Error.captureStackTrace(error, withCallerStack);
    Reflect.set(Error, 'stackTraceLimit', limit);
  }
  return error;
}
