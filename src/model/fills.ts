// `static onInsert` and `static onUpdate`, and the `defaultValue` and `updateValue` of fields.
import type { PlainObject } from '../checks.js';
import { UsageError } from '../errors.js';
import type { WriteKind } from '../record/table/behaviour.js';
import type { Field } from '../record/table/field.js';
import type { Table } from '../record/table/table.js';
import { Fragment, valueNow } from '../sql/fragment.js';
import { namesIn } from '../sql/statements.js';
import { sql } from '../sql/tag.js';
import { checkFillable, entriesOf } from './statics.js';
import { isThenable } from './validators.js';

/** Gives the values that a write adds to those that it was given. */
export type Filler = (kind: WriteKind, given: PlainObject) => PlainObject;

function plainValues(...sources: PlainObject[]): PlainObject {
  const entries = sources.flatMap((source) => Object.entries(source));
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined && !(value instanceof Fragment)));
}

/** Makes the bare columns of a fragment mean the stored row. In an upsert the server would refuse them as ambiguous. */
function ofStoredRow(table: Table, fragment: Fragment): Fragment {
  const names = namesIn(fragment.text);
  if (!table.fields.some(({ columnName }) => names.includes(columnName))) return fragment;
  const own = sql.id(table.tableName);
  return sql`SELECT (${fragment}) FROM (SELECT ${own}.*) AS ${own}`;
}

function valueFor(table: Table, kind: WriteKind, field: Field, fill: unknown, known: PlainObject[]): unknown {
  function refuse(problem: string): never {
    const ofUpdate = fill === field.options.updateValue ? 'updateValue' : 'onUpdate';
    const name = kind === 'insert' || kind === 'copy' ? 'onInsert' : ofUpdate;
    throw new UsageError(`${field.label}: its ${name} ${problem}.`);
  }
  if (typeof fill === 'function' && kind === 'upsert')
    refuse(`is a function, which an upsert cannot call for each stored row. Name ${field.key} in update`);
  const value = typeof fill === 'function' ? (fill as (values: PlainObject) => unknown)(plainValues(...known)) : fill;
  if (isThenable(value)) {
    value.then(undefined, () => {});
    refuse('gave a promise, and must give the value. Do such work in an override of save');
  }
  if (!(value instanceof Fragment) || value === valueNow) return value;
  if (kind === 'copy') refuse('is SQL, which COPY cannot evaluate. Set the field in each row, or use insertMany');
  return kind === 'upsert' ? ofStoredRow(table, value) : value;
}

/** What an update fills. An entry of `onUpdate` takes the place of its field's `updateValue`. */
function updateFillsOf(table: Table): Map<Field, unknown> {
  const own = new Map(entriesOf(table, 'onUpdate'));
  const others = table.fields.filter((field) => field.options.updateValue !== undefined && !own.has(field));
  for (const field of others) checkFillable(table, field, 'updateValue');
  return new Map([...others.map((field) => [field, field.options.updateValue] as const), ...own]);
}

/**
 * Makes the table's filler. It adds each `defaultValue` to an insert too, so that fill functions and validators see it.
 */
export function fillerOf(table: Table): Filler {
  const [onInsert, onUpdate] = [new Map(entriesOf(table, 'onInsert')), updateFillsOf(table)];
  const withDefaults = table.fields.filter(({ options }) => options.defaultValue !== undefined);
  return (kind, given) => {
    const isInsert = kind === 'insert' || kind === 'copy';
    const added: PlainObject = {};
    function add({ key }: Field, value: () => unknown): void {
      if (given[key] !== undefined || (!isInsert && key in given)) return;
      const result = value();
      if (result !== undefined) added[key] = result;
    }
    for (const field of isInsert ? withDefaults : []) if (!onInsert.has(field)) add(field, () => field.defaultValue());
    for (const [field, fill] of isInsert ? onInsert : onUpdate) {
      add(field, () => {
        const value = valueFor(table, kind, field, fill, [given, added]);
        return value === undefined && isInsert ? field.defaultValue() : value;
      });
    }
    return added;
  };
}
