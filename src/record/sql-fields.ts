// `sql.fields`: the fields of a class as fragments.
import { checkArity, isPlainObject } from '../checks.js';
import { UsageError } from '../errors.js';
import { Fragment } from '../sql/fragment.js';
import { sql as tag } from '../sql/tag.js';
import type { Namespace } from '../where/expression.js';
import type { FieldKey } from './field-types.js';
import { columnInReach } from './query/reach.js';
import type { Field } from './table/field.js';
import { type RecordClass, tableOf } from './table/table.js';

/** The class is looked at only when the fragment is used, since a static of the class itself may make the fragment. */
function fragmentOf(recordClass: RecordClass, key: string): Fragment {
  const field = (): Field => tableOf(recordClass).field(key);
  return new Fragment([
    { showsPrivate: () => field().isPrivate, sqlIn: (names?: Namespace) => columnInReach(field(), names) },
  ]);
}

const made = new WeakMap<object, object>();

/**
 * A fragment for each field. It means that column of the nearest rows of the class's table: those of the find, include,
 * relation test or write that it stands in, or else of one around that. Where there are none it is `"table"."column"`.
 */
function fields<C extends RecordClass>(recordClass: C): { readonly [K in FieldKey<C>]: Fragment } {
  checkArity(arguments, 1, 'sql.fields');
  if (typeof recordClass !== 'function' || !isPlainObject(recordClass.fields))
    throw new UsageError('sql.fields takes a class that extends SQL.Record and has its static fields.');
  if (!made.has(recordClass)) {
    const entries = Object.keys(recordClass.fields).map((key) => [key, fragmentOf(recordClass, key)]);
    made.set(recordClass, Object.freeze(Object.fromEntries(entries)) as object);
  }
  return made.get(recordClass) as never;
}

/** Builds a fragment. Each `${value}` is bound, and each `${fragment}` or `${query}` nests. */
export const sql: typeof tag & { fields: typeof fields } = Object.assign(tag, { fields });
