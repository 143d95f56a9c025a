import assert from 'node:assert/strict';
import SQL, { sql } from 'pgrecord';
import { seed } from 'pgrecord/migrate';

export const same = (actual: unknown, expected: unknown) => assert.deepEqual(actual, expected);
export const json = (value: unknown): unknown => JSON.parse(JSON.stringify(value));
export const ids = (rows: Iterable<{ id: number }>) => Array.from(rows, ({ id }) => id);
export const names = (rows: readonly { name: string | null }[]) => rows.map(({ name }) => name);

/** An object with an entry for each row, under its id. */
export function byId<T extends { id: number }>(rows: readonly T[], pick: (row: T) => unknown) {
  return Object.fromEntries(rows.map((row) => [row.id, pick(row)]));
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

/** The error with which `work` fails, which has to be of this class. */
export async function failure<E>(Class: abstract new (...args: never) => E, work: () => unknown): Promise<E> {
  try {
    await work();
  } catch (error) {
    if (error instanceof Class) return error;
    throw error;
  }
  assert.fail(`There was no ${Class.name}.`);
}

/** The fields of the issues with which `work` fails. */
export async function refusedFields(work: () => unknown): Promise<string[]> {
  const issues: readonly SQL.ValidationIssue[] = (await failure(SQL.ValidationError, work)).issues;
  return issues.map(({ field }) => field);
}

/** What is stored, read without any class: an array for each row. */
export async function stored(statement: string): Promise<unknown[][]> {
  return (await SQL.rows<object>(sql.from(statement, []))).map((row) => Object.values(row));
}

/** Brings back the rows of the seed. Writes are then really committed, which under `beginTest` they would not be. */
export const reset = () => seed({ dir: 'db/seeds', pool: SQL.getDefaultPool() });

type IsAny<T> = 0 extends 1 & T ? true : false;
type Mutual<A, B> = [A, B] extends [B, A] ? true : false;
type AnyKeys<T> = { [K in keyof T]-?: IsAny<T[K]> extends true ? K : never }[keyof T];
type SameParts<A, B> = [A, B] extends [readonly (infer X)[], readonly (infer Y)[]]
  ? Is<X, Y>
  : Mutual<[keyof A, AnyKeys<A>], [keyof B, AnyKeys<B>]>;
type Is<A, B> = IsAny<A> extends true ? false : Mutual<A, B> extends true ? SameParts<A, B> : false;

/** `hasType<T>()(value)` compiles only if the value's type is neither wider nor narrower than `T`, and has its keys. */
export function hasType<Expected>() {
  return <Actual>(value: Actual, ...mismatch: Is<Actual, Expected> extends true ? [] : [never]) => void mismatch;
}
