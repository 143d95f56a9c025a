// SQL under construction. Its values have no numbers until `numbered` gives them some, so putting pieces together has
// no side effect, and a piece can be used twice or not at all.
import type { Parameter } from '../types/untyped.js';

/** The protocol counts a statement's parameters in 16 bits. */
export const MAX_PARAMETERS = 65_535;

/** A value in its place in the SQL. A slot that stands in several places is sent once. */
export class Slot {
  /** Even in a find by key it can bear on the plan, since it stands in a sub-query or in the application's SQL. */
  bearsOnPlan = false;
  /** It is written to a private field or compared with one, so the query log masks it. */
  isPrivate = false;

  /**
   * @param typedBy The field whose column gives the value its type on the server, or a table if it is any of its columns.
   * @param original The slot whose value this one repeats.
   */
  constructor(
    readonly value: Parameter,
    readonly typedBy?: object,
    readonly original?: Slot,
  ) {}
}

/** A piece of SQL of which more is known than its text. */
export abstract class Marked {
  constructor(readonly sql: Sql) {}
}

/** SQL that the application wrote. It may name any column, and its values may bear on the plan. */
export class Raw extends Marked {
  declare private readonly brand: never;
}

/** The test that `column` equals the value of `slot`. */
export class Equality extends Marked {
  constructor(
    columnSql: Sql,
    readonly column: object,
    readonly slot: Slot,
    cast = '',
  ) {
    super([columnSql, ' = ', slot, cast]);
  }
}

export type Sql = string | Slot | Marked | readonly Sql[];

/** A template tag that puts pieces of SQL together. Unlike the public `sql`, it takes a string for SQL. */
export function compose(strings: TemplateStringsArray, ...pieces: Sql[]): Sql {
  let parts: Sql[] | undefined;
  let text = strings[0];
  for (let i = 0; i < pieces.length; i++) {
    const piece = pieces[i];
    if (typeof piece === 'string') {
      text += piece + strings[i + 1];
    } else {
      (parts ??= []).push(text, piece);
      text = strings[i + 1];
    }
  }
  parts?.push(text);
  return parts ?? text;
}

export function joined(pieces: readonly Sql[], separator = ', '): Sql {
  if (pieces.length === 1) return pieces[0];
  if (pieces.every((piece) => typeof piece === 'string')) return pieces.join(separator);
  const parts: Sql[] = [pieces[0]];
  for (let i = 1; i < pieces.length; i++) parts.push(separator, pieces[i]);
  return parts;
}

/** The text of the SQL, with what `place` gives for each slot. */
export function writeOut(sql: Sql, place: (slot: Slot, isRaw: boolean) => string, isRaw = false): string {
  if (typeof sql === 'string') return sql;
  if (sql instanceof Slot) return place(sql, isRaw);
  if (sql instanceof Marked) return writeOut(sql.sql, place, isRaw || sql instanceof Raw);
  let text = '';
  for (const piece of sql) text += writeOut(piece, place, isRaw);
  return text;
}

export interface Numbered {
  readonly text: string;
  /** The slots of `$1`, `$2` and so on. */
  readonly slots: readonly Slot[];
  readonly values: Parameter[];
  /** Some of the values stand in SQL that the application wrote. */
  readonly hasRawValues: boolean;
}

export function numbered(sql: Sql): Numbered {
  const numbers = new Map<Slot, string>();
  const slots: Slot[] = [];
  let hasRawValues = false;
  const text = writeOut(sql, (slot, isRaw) => {
    hasRawValues ||= isRaw;
    let number = numbers.get(slot);
    if (!number) numbers.set(slot, (number = `$${slots.push(slot)}`));
    return number;
  });
  return { text, slots, values: slots.map(({ value }) => value), hasRawValues };
}

function forEachSlot(sql: Sql, visit: (slot: Slot) => void): void {
  if (sql instanceof Slot) visit(sql);
  else if (sql instanceof Marked) forEachSlot(sql.sql, visit);
  else if (typeof sql !== 'string') for (const piece of sql) forEachSlot(piece, visit);
}

/** Sets `bearsOnPlan` for all the values of the SQL, and returns it. */
export function markValues(sql: Sql, bearOnPlan: boolean): Sql {
  forEachSlot(sql, (slot) => (slot.bearsOnPlan = bearOnPlan));
  return sql;
}

/** Marks all the values of the SQL as private if `field` is, and returns the SQL. */
export function privateAs<T extends Sql>(field: { readonly isPrivate: boolean }, sql: T): T {
  if (field.isPrivate) forEachSlot(sql, (slot) => (slot.isPrivate = true));
  return sql;
}

/** The positions of those that are private; undefined if none is. */
export function maskedAmong(values: readonly { readonly isPrivate: boolean }[]): number[] | undefined {
  let masked: number[] | undefined;
  for (let i = 0; i < values.length; i++) if (values[i].isPrivate) (masked ??= []).push(i);
  return masked;
}

/** The pieces of the SQL that have this mark, without those inside them. */
export function markedIn<T extends Marked>(sql: Sql, mark: abstract new (...args: never) => T, found: T[] = []): T[] {
  if (typeof sql === 'string' || sql instanceof Slot) return found;
  if (sql instanceof mark) found.push(sql);
  else if (sql instanceof Marked) markedIn(sql.sql, mark, found);
  else for (const piece of sql) markedIn(piece, mark, found);
  return found;
}

/** The parts of the SQL that the application wrote. */
export function rawIn(sql: Sql): Raw[] {
  return markedIn(sql, Raw);
}

/** The text of each of those parts, to be searched and not sent. */
export function rawTextsIn(sql: Sql): string[] {
  return rawIn(sql).map((raw) => writeOut(raw, () => '$1'));
}

/**
 * Gives a value the type of `sample`, without naming the type, where the server would not infer it. The planner
 * reduces this to the value alone.
 */
export function typedLike(sample: Sql, value: Sql): Sql {
  return compose`CASE WHEN false THEN ${sample} ELSE ${value} END`;
}
