import assert from 'node:assert/strict';

export const same = (actual: unknown, expected: unknown) => assert.deepEqual(actual, expected);
export const json = (value: unknown): unknown => JSON.parse(JSON.stringify(value));
export const ids = (rows: readonly { id: number }[]) => rows.map(({ id }) => id);

/** An object with an entry for each row, under its id. */
export function byId<T extends { id: number }>(rows: readonly T[], pick: (row: T) => unknown) {
  return Object.fromEntries(rows.map((row) => [row.id, pick(row)]));
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

type IsAny<T> = 0 extends 1 & T ? true : false;
type Is<A, B> = IsAny<A> extends true ? false : [A, B] extends [B, A] ? true : false;

/** `hasType<number>()(value)` compiles only if the value's type is neither wider nor narrower than `number`. */
export function hasType<Expected>() {
  return <Actual>(value: Actual, ...mismatch: Is<Actual, Expected> extends true ? [] : [never]) => void mismatch;
}
