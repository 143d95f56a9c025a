import { isPlainObject, kindOf } from '../checks.js';
import { DefinitionError } from '../errors.js';
import type { Field } from '../record/table/field.js';
import type { Table } from '../record/table/table.js';

/** Refuses to fill a field that something else writes. */
export function checkFillable(table: Table, field: Field, name: 'onInsert' | 'onUpdate' | 'updateValue'): void {
  if (field.options.generated || (name !== 'onInsert' && field === table.version))
    throw new DefinitionError(
      `${field.label} is written by ${field === table.version ? 'each update' : 'the database'}, so ${name} cannot set it.`,
    );
}

/** The entries of a model's static that has something for each of some fields. */
export function entriesOf(table: Table, name: 'onInsert' | 'onUpdate' | 'validators'): [Field, unknown][] {
  const declared: unknown = Reflect.get(table.recordClass, name) ?? {};
  if (!isPlainObject(declared))
    throw new DefinitionError(`${table.name}.${name} must be an object with field keys, got ${kindOf(declared)}.`);
  return Object.entries(declared).flatMap(([key, value]): [Field, unknown][] => {
    if (!table.hasField(key)) throw new DefinitionError(`${table.name} names no field in ${name}: ${key}.`);
    const field = table.field(key);
    if (name !== 'validators') checkFillable(table, field, name);
    return value === undefined ? [] : [[field, value]];
  });
}
