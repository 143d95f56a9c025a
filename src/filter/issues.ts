// The issues of an input, on their way out through the inputs and schemas around it.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ValidationError } from '../errors.js';
import { messagesOf, refusal } from '../model/validators.js';
import type { Table } from '../record/table/table.js';

export interface Issue {
  /** Empty for the whole body. */
  readonly path: readonly PropertyKey[];
  readonly message: string;
  /** It is about a private field of an inner input, and may quote the value. */
  readonly isPrivate?: boolean;
}

/** The issues that inputs have handed out, and whether each is private. */
const handedOut = new WeakMap<object, boolean>();

export function toStandard(table: Table, { path, message, isPrivate = false }: Issue): StandardSchemaV1.Issue {
  const issue = { message, path };
  const key = String(path[0]);
  handedOut.set(issue, isPrivate || (table.hasField(key) && table.field(key).isPrivate));
  return issue;
}

/** The issues of a key of `extra`. That of an input keeps its whole path, and any other has the rest in its message. */
export function issuesUnder(key: string, { issues }: StandardSchemaV1.Result<unknown>): Issue[] {
  const atKey = (some: typeof issues): Issue[] =>
    some ? messagesOf({ issues: some }).map((message) => ({ path: [key], message })) : [];
  if (!issues?.length) return atKey(issues);
  return issues.flatMap((issue) => {
    // Zod copies an issue, and keeps its `params`.
    const isPrivate = handedOut.get((issue as { params?: object }).params ?? issue);
    if (isPrivate === undefined) return atKey([issue]);
    const steps = Array.from(issue.path ?? [], (step) => (typeof step === 'object' ? step.key : step));
    return { path: [key, ...steps], message: issue.message, isPrivate };
  });
}

export function toError(table: Table, issues: readonly Issue[]): ValidationError {
  const all = issues.map(({ path, message }) => ({ field: path.map(String).join('.'), message }));
  const shown = all.map((issue, i) => (issues[i].isPrivate ? { ...issue, message: 'see the issues' } : issue));
  return new ValidationError(refusal(table, shown).message, all);
}
