// Many keys that the application has in hand, as rows for a statement to join to.
import { compose, joined, MAX_PARAMETERS, privateAs, Slot, type Sql, typedLike } from '../../sql/compose.js';
import { arrayLiteral } from '../../types/array-text.js';
import { withEquality } from '../../where/operands.js';
import type { Field } from '../table/field.js';

/** A NULL that has the type of the field's column. */
export function sampleOf({ table, sql }: Field): string {
  return `(SELECT ${table.ownName}.${sql} FROM ${table.sql} WHERE false)`;
}

/** The values, as a set-returning call for a select list. Several such calls advance in step. */
export function unnested(field: Field, texts: readonly (string | null)[]): Sql {
  const array = typedLike(`ARRAY${sampleOf(field)}`, new Slot(arrayLiteral(texts), field));
  return privateAs(field, compose`unnest(${array})`);
}

/** The column of `keyList` that holds each key's position, from 1. */
export const KEY_POSITION = 'pgrecord_position';

/**
 * A FROM item with one row for each of `keys`, in order. Joining to it lets the server decide which keys are equal, as
 * only it can for `citext` or `numeric`.
 * @param names The names of its columns, before the position.
 */
export function keyList(
  fields: readonly Field[],
  keys: readonly (readonly (string | null)[])[],
  alias: string,
  names = fields.map(({ sql }) => sql),
): Sql {
  let rows: Sql;
  const fitsInValues = keys.length * fields.length <= MAX_PARAMETERS / 2;
  if (fields.some(({ array, abilities }) => array || (!abilities.travelsInArray && fitsInValues))) {
    // PostgreSQL has no arrays of arrays. The first row of a list gives the others their types.
    const samples = [...fields.map(sampleOf), '0'];
    const tuples = keys.map((key, i) => [
      ...key.map((text, at) => (text === null ? 'NULL' : privateAs(fields[at], new Slot(text, fields[at])))),
      `${i + 1}`,
    ]);
    const all = [samples, ...tuples].map((tuple) => joined(tuple));
    rows = compose`VALUES (${joined(all, '), (')}) OFFSET 1`;
  } else {
    // In a select list, since unnest in FROM would spread a composite value over columns.
    const columns = fields.map((field, i) =>
      unnested(
        field,
        keys.map((key) => key[i]),
      ),
    );
    rows = compose`SELECT ${joined(columns)}, generate_series(1, ${new Slot(String(keys.length))}::int)`;
  }
  return compose`(${rows}) AS ${alias} (${[...names, KEY_POSITION].join(', ')})`;
}

/** A `keyList` beside the rows of the table that is called `alias`, with its columns and the tests that join the two. */
export function listedKeys(
  alias: string,
  fields: readonly Field[],
  keys: readonly (readonly string[])[],
): { from: Sql; columns: Sql[]; tests: Sql[] } {
  const names = fields.map((_, i) => `pgrecord_key_${i}`);
  const columns = fields.map((field, i) => withEquality(field, `pgrecord_keys.${names[i]}`));
  const tests = fields.map((field, i) => compose`${withEquality(field, `${alias}.${field.sql}`)} = ${columns[i]}`);
  return { from: keyList(fields, keys, 'pgrecord_keys', names), columns, tests };
}

/** Up to this many keys, even a loop over all of them for each row is quick. */
const FEW_KEYS = 50;

/** Tests that a row of the table has one of the keys, or with `isListed` false that it has none of them. */
export function hasListedKey(
  alias: string,
  fields: readonly Field[],
  keys: readonly (readonly string[])[],
  isListed: boolean,
): Sql {
  const { from, columns, tests } = listedKeys(alias, fields, keys);
  if (keys.length <= FEW_KEYS)
    return compose`${isListed ? '' : 'NOT '}EXISTS (SELECT 1 FROM ${from} WHERE ${joined(tests, ' AND ')})`;
  // If the planner expects one row, a join could loop over all keys for each row. Under IS TRUE the keys go into a hash
  // table instead, provided that the planner expects them to fit. The test of the position is always true, but the
  // planner assumes that it keeps 1 key in 200.
  const own = joined(fields.map((field) => withEquality(field, `${alias}.${field.sql}`)));
  const listed = compose`SELECT ${joined(columns)} FROM ${from} WHERE sign(${KEY_POSITION}) = 1`;
  return compose`((${own}) IN (${listed})) IS ${isListed ? '' : 'NOT '}TRUE`;
}
