// Makes a statement of SQL that pgrecord wrote.
import { type Output, outputOf } from '../../connection/statement/output.js';
import { type Numbered, numbered, type Slot, type Sql } from '../../sql/compose.js';
import type { Keyed } from '../../where/expression.js';
import { checkFind, type Find } from '../query/options.js';
import { planFind } from '../query/plan.js';
import type { Query } from '../query/query.js';
import { renderSelect } from '../query/render.js';
import { ALL_LIFTED } from '../query/rows.js';
import { Shape } from '../query/shape.js';
import { Field } from '../table/field.js';
import { KeyCondition, keyLengthIn } from '../table/keys.js';
import { perTable, type Table } from '../table/table.js';

/**
 * Selects the full row with the key from $1 on, or without a key all rows, whatever the scopes. It is also the guard of
 * the table.
 */
export const lookupTextOf = perTable((table) => {
  const where = table.key.length > 0 ? new KeyCondition(table, table.key.map(String)) : {};
  return numbered(renderSelect(planFind({ ...checkFind(table, {}), order: [], unscoped: ALL_LIFTED }, where))).text;
});

/** A guard for each table that gives a value its type, except `described`, whose columns are all in the result. */
function guardsOf({ slots, hasRawValues }: Numbered, described: Table | undefined): string[] | undefined {
  if (hasRawValues) return undefined;
  const guards = new Set<string>();
  for (const { table } of slots) if (table && table !== described) guards.add(lookupTextOf(table as Table));
  return [...guards];
}

export interface Written {
  readonly text: string;
  readonly values: Numbered['values'];
  readonly guards: readonly string[] | undefined;
  readonly table: Table;
}

export interface WrittenQuery extends Written {
  readonly slots: readonly Slot[];
}

export function toStatement(table: Table, sql: Sql, described?: Table): Written {
  const result = numbered(sql);
  return { text: result.text, values: result.values, guards: guardsOf(result, described), table };
}

interface Rendered {
  readonly text: string;
  /** For each parameter, its place among the slots of the shape. */
  readonly places: readonly number[];
  readonly guards: readonly string[] | undefined;
}

/** The latest shapes. With the bound on a key's length, they take some megabytes at most. */
const rendered = new Map<string, Rendered>();
const MAX_SHAPES = 1000;
const MAX_KEY_LENGTH = 4000;

/**
 * As `toStatement`, but a query of a shape that has been seen is not rendered again.
 * @param variant Tells apart the ways in which one query is rendered.
 */
export function toCachedStatement(query: Query, variant: string, render: () => Sql, described?: Table): WrittenQuery {
  const { key: shape, slots } = new Shape(query);
  const key = variant + shape;
  let known = rendered.get(key);
  if (!known) {
    const result = numbered(render());
    const places = new Map(slots.map((slot, i) => [slot, i]));
    known = {
      text: result.text,
      places: result.slots.map((slot) => places.get(slot)!),
      guards: guardsOf(result, described),
    };
    if (key.length <= MAX_KEY_LENGTH) rendered.set(key, known);
    if (rendered.size > MAX_SHAPES) rendered.delete(rendered.keys().next().value!);
  }
  return {
    text: known.text,
    values: known.places.map((at) => slots[at].value),
    guards: known.guards,
    table: query.table,
    slots,
  };
}

/** Whether the condition is a key, and no other value of the statement bears on its plan. */
export function hasStablePlan({ table, slots }: WrittenQuery, where: unknown): boolean {
  const keyLength = keyLengthIn(table, where);
  return keyLength !== undefined && keyLength === slots.filter(({ bearsOnPlan }) => bearsOnPlan).length;
}

const isField = (value: Keyed): boolean => value instanceof Field;

/** What the session's settings bear on, among the values that a find selects. Its includes are left out. */
export function outputOfFind({ table, selected }: Find): Output {
  return selected === table.fields || selected.every(isField)
    ? table.output
    : outputOf(selected.map(({ type }) => type));
}
