import type { ErrorHandler } from 'hono';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import SQL from 'pgrecord';

type Issue = { field?: string; message: string };

export class Refusal extends Error {
  constructor(
    readonly status: ContentfulStatusCode,
    readonly issues: readonly Issue[],
  ) {
    super(`Refused with ${status}`);
  }
}

export function refuse(status: ContentfulStatusCode, field: string, message: string): never {
  throw new Refusal(status, [{ field, message }]);
}

export const notFound = (what: string) => refuse(404, what, 'not found');

function toRefusal(error: Error) {
  if (error instanceof Refusal) return error;
  if (error instanceof SQL.ValidationError) return new Refusal(422, error.issues);
  if (error instanceof SQL.InvalidValueError) return new Refusal(422, [{ field: error.field, message: 'is invalid' }]);
  if (error instanceof SQL.UniqueViolationError) {
    const issues = error.fields.map((field) => ({ field, message: 'has already been taken' }));
    return new Refusal(409, issues);
  }
  // Another request deleted the row between this one's read and its write.
  if (error instanceof SQL.StaleRecordError || error instanceof SQL.ForeignKeyViolationError)
    return new Refusal(404, [{ message: 'not found' }]);
  console.error(error);
  return new Refusal(500, [{ field: 'server', message: 'failed' }]);
}

export const replyWithError: ErrorHandler = (error, c) => {
  const { status, issues } = toRefusal(error);
  const errors: Record<string, string[]> = {};
  for (const { field, message } of issues) (errors[field || 'request'] ??= []).push(message);
  return c.json({ errors }, status);
};
