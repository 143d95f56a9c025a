// Hands a value that the condition fixes, such as the tenant, on to the related tables. The join implies the same, but
// only with the value in sight does the server keep to one partition or shard.
import { Equality, privateAs, Slot, type Sql } from '../../sql/compose.js';
import { Field } from '../table/field.js';
import type { Hop } from '../table/table.js';
import type { Query } from './query.js';

/** The fields that the tests hold to one value each. */
export function fixedFields(tests: readonly Sql[]): Map<Field, Slot> {
  const fixed = new Map<Field, Slot>();
  for (const test of tests)
    if (test instanceof Equality && test.column instanceof Field) fixed.set(test.column, test.slot);
  return fixed;
}

function isPartOfKey(field: Field): boolean {
  const { key } = field.table;
  return key.length > 1 && key.includes(field);
}

/** Whether the tests fix a part of a composite key. */
export function fixesTenant(tests: readonly Sql[]): boolean {
  return [...fixedFields(tests).keys()].some(isPartOfKey);
}

/** Whether the tests hold a part of a composite key to this value, in a type that has one spelling for each value. */
export function isTenantIn(tests: readonly Sql[], { field, value }: { field: Field; value: unknown }): boolean {
  const isExact = field.abilities.bytes !== undefined || field.type === 'uuid';
  return isExact && isPartOfKey(field) && typeof value === 'string' && fixedFields(tests).get(field)?.value === value;
}

/**
 * Tests that the rows of `alias` have those parts of a composite key in which rows in hand all agree.
 * @param rows The values of `fields`, in text form.
 */
export function sharedTenant(
  alias: string,
  fields: readonly Field[],
  rows: readonly (readonly (string | null)[])[],
): Sql[] {
  return fields.flatMap((field, i) => {
    const text = rows[0]?.[i] ?? null;
    const isShared = isPartOfKey(field) && text !== null && rows.every((row) => row[i] === text);
    return isShared ? [privateAs(field, new Equality(`${alias}.${field.sql}`, field, new Slot(text, field)))] : [];
  });
}

/**
 * The tests for the rows of a hop that follow from those of the rows before it.
 * @param alias That of the table of the hop.
 */
export function testsHandedOn(
  { from, to }: Pick<Hop, 'from' | 'to'>,
  alias: string,
  before: readonly Sql[],
): Equality[] {
  const fixed = fixedFields(before);
  return from.flatMap((own, i) => {
    const [slot, other] = [fixed.get(own), to[i]];
    if (!slot || own.array || other.array || own.isJson || own.abilities.family !== other.abilities.family) return [];
    // A field that is declared as text may be a citext, whose equality does not carry over to a text.
    const isTenant = from.length > 1 || (!own.abilities.isText && (isPartOfKey(own) || isPartOfKey(other)));
    if (!isTenant) return [];
    const copy = new Slot(slot.value, other, slot.original ?? slot);
    // The value may be too large for a narrower column, which then has no such row.
    const cast = (own.abilities.bytes ?? 0) > (other.abilities.bytes ?? 0) ? '::bigint' : '';
    return [privateAs(own, privateAs(other, new Equality(`${alias}.${other.sql}`, other, copy, cast)))];
  });
}

/** Whether the rows have a test other than those that were handed on to them. */
export function hasOwnTests({ tests }: Query): boolean {
  return tests.some((test) => !(test instanceof Equality && test.slot.original));
}
