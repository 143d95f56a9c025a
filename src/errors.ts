import pg from 'pg';

/** The base of every error that pgrecord raises itself. Errors from the server extend `pg.DatabaseError` instead. */
export class PgRecordError extends Error {
  override name = 'PgRecordError';
  /** True if the call failed after a write that may have been stored all the same. */
  declare outcomeUnknown?: boolean;
}

/** A record class is declared in a way that cannot work. */
export class DefinitionError extends PgRecordError {
  override name = 'DefinitionError';
}

/** An argument or option is wrong, or the call is not possible where it was made. */
export class UsageError extends PgRecordError {
  override name = 'UsageError';
}

/** A key is not a field of the class. */
export class FieldNotFoundError extends PgRecordError {
  override name = 'FieldNotFoundError';
}

/** A value cannot pass between JavaScript and its column unchanged. */
export class InvalidValueError extends PgRecordError {
  override name = 'InvalidValueError';
  /** The key of the field; undefined where there is none, as for a value in a fragment. */
  field: string | undefined;

  constructor(message?: string, options?: ErrorOptions & { field?: string }) {
    super(message, options);
    this.field = options?.field;
  }
}

export interface ValidationIssue {
  /** Its key; empty for a request's body as a whole. */
  readonly field: string;
  readonly message: string;
}

/** Validators refused values, and nothing was stored. */
export class ValidationError extends PgRecordError {
  override name = 'ValidationError';

  constructor(
    message: string,
    readonly issues: readonly ValidationIssue[],
  ) {
    super(message);
  }
}

/** A condition is malformed, or empty where that is refused. */
export class WhereParserError extends PgRecordError {
  override name = 'WhereParserError';
}

/** A page cursor is damaged or belongs to another ordering. */
export class InvalidCursorError extends PgRecordError {
  override name = 'InvalidCursorError';
}

/** A write to a read-only class or a generated field. */
export class ReadOnlyError extends PgRecordError {
  override name = 'ReadOnlyError';
}

/** No row matched where one was required. */
export class RecordNotFoundError extends PgRecordError {
  override name = 'RecordNotFoundError';
}

/** Several rows matched where one was expected. */
export class MultipleRowsError extends PgRecordError {
  override name = 'MultipleRowsError';
}

/** A write did not reach its row: the row is gone, has a newer version, or a trigger or policy skipped it. */
export class StaleRecordError extends PgRecordError {
  override name = 'StaleRecordError';
}

/** A call had no pool, client or open block to run on. */
export class NoPoolSetError extends PgRecordError {
  override name = 'NoPoolSetError';
}

/** Every connection of the pool stayed in use for the whole acquire timeout. */
export class PoolExhaustedError extends PgRecordError {
  override name = 'PoolExhaustedError';
}

/** A connection could not be made, or was lost. `cause` is the driver's error. */
export class ConnectionError extends PgRecordError {
  override name = 'ConnectionError';
}

/** A session setting makes the server print values in a form that cannot be read exactly. */
export class SessionSettingError extends PgRecordError {
  override name = 'SessionSettingError';
}

/** The call's `signal` was aborted. `cause` is the signal's reason. */
export class AbortError extends PgRecordError {
  override name = 'AbortError';
}

/** The callback finished, but the server rolled its work back. */
export class TransactionAbortedError extends PgRecordError {
  override name = 'TransactionAbortedError';
}

/** Work arrived after its transaction had ended. */
export class TransactionEndedError extends PgRecordError {
  override name = 'TransactionEndedError';
}

/** The connection was lost during COMMIT, so the transaction may or may not be stored. */
export class CommitUnknownError extends PgRecordError {
  override name = 'CommitUnknownError';
  override outcomeUnknown?: boolean = true;
}

/** The transaction is committed, but an `afterCommit` callback threw `cause`. */
export class AfterCommitError extends PgRecordError {
  override name = 'AfterCommitError';
}

/** A migration, seed or job file cannot be read or run. `cause` is the server's error, if there was one. */
export class SqlFileError extends PgRecordError {
  override name = 'SqlFileError';

  constructor(
    readonly file: string,
    readonly line: number | undefined,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`${file}${line === undefined ? '' : `:${line}`}: ${problem}`, options);
  }
}

/** A request breaks the rules of its filter. The message is fit to send to the client. */
export class FilterError extends PgRecordError {
  override name = 'FilterError';

  /** @param path Where in the request, such as `where.age.$gte`. */
  constructor(
    readonly path: string,
    readonly expected: string,
  ) {
    super(`${path || 'request'}: expected ${expected}.`);
  }
}

abstract class ServerError extends pg.DatabaseError {
  /** The text of the statement, without its values. */
  declare sql?: string;
}

abstract class ConstraintError extends ServerError {
  /** The keys of the record's fields that the server's report names; empty where it names none. */
  declare fields: string[];
}

/** SQLSTATE 23505. */
export class UniqueViolationError extends ConstraintError {}

/** SQLSTATE 23503, or 23001 from `ON DELETE RESTRICT`. */
export class ForeignKeyViolationError extends ConstraintError {}

/** SQLSTATE 23502. */
export class NotNullViolationError extends ConstraintError {}

/** SQLSTATE 23514. */
export class CheckViolationError extends ConstraintError {}

/** SQLSTATE 23P01. */
export class ExclusionViolationError extends ConstraintError {}

/** The server cancelled the statement because of `statement_timeout`. */
export class StatementTimeoutError extends ServerError {}

/** By shape, since the error may come from another copy of `pg`. */
export function isServerError(error: unknown): error is pg.DatabaseError {
  const { severity, code } = (error ?? {}) as Partial<pg.DatabaseError>;
  return typeof severity === 'string' && typeof code === 'string' && code.length === 5;
}

/** For one of several calls that failed for one reason, so that each can be given its own stack. */
export function copyError<T extends Error>(error: T): T {
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', 0);
  const options = 'cause' in error ? { cause: error.cause } : undefined;
  const copy = Reflect.construct(Error, [error.message, options], error.constructor) as T;
  Reflect.set(Error, 'stackTraceLimit', limit);
  return Object.assign(copy, error);
}

export function connectionError(summary: string, cause: unknown): ConnectionError {
  // A host with several addresses fails with an AggregateError, whose own message is empty.
  const { message } = (cause instanceof AggregateError ? cause.errors[0] : cause) as Error;
  return new ConnectionError(`${summary}: ${message}`, { cause });
}

export function abortError(signal: AbortSignal): AbortError {
  return new AbortError('The call was aborted by its signal.', { cause: signal.reason });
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

/** Marks the error of a call whose write may stand. */
export function mayHaveBeenStored<T>(error: T): T {
  if (!(error instanceof Error) || 'outcomeUnknown' in error) return error;
  const message = `${error.message.replace(/\.?$/, '.')} The write may have been stored; check before repeating it.`;
  const stack = error.stack?.replace(error.message, () => message);
  return Object.assign(error, { message, stack, outcomeUnknown: true });
}
