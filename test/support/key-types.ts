// Every kind of key. `values(i)` is the SQL for the key of row `i`, in ascending order. Where a type can spell one value
// in two ways, `others(i)` is the second, and foreign keys are stored in it.
const key = (sqlType, options, value, other = value) => ({
  columns: [[sqlType, options]],
  values: (i) => [value(i)],
  others: (i) => [other(i)],
});
const letter = (i) => String.fromCharCode(97 + i);
const timestamptz = key('timestamptz', { type: 'timestamptz' }, (i) => `'2024-03-31 00:${10 + i}:00.5Z'`);
const integer = key('int', { type: 'integer' }, (i) => `${i}`);

export const KEY_SCHEMA = `CREATE EXTENSION citext;
  CREATE TYPE grade AS ENUM (${Array.from({ length: 26 }, (_, i) => `'${letter(25 - i)}'`)});
  CREATE DOMAIN rating AS grade;
  CREATE TYPE pair AS (a int, b text);`;

export const KEY_TYPES = {
  integer,
  bigint: key('bigint', { type: 'bigint' }, (i) => `${9_007_199_254_740_993n + BigInt(i)}`),
  numeric: key(
    'numeric',
    { type: 'numeric', as: 'number' },
    (i) => `${i}.50`,
    (i) => `${i}.500`,
  ),
  real: key('real', { type: 'real' }, (i) => `${i}.1`),
  double: key('float8', { type: 'double' }, (i) => `${i + 1}e21`),
  text: key('text', { type: 'text' }, (i) => `'${letter(i)} "(,)\\ {NULL}'`),
  char: key('char(3)', { type: 'char' }, (i) => `'${letter(i)}'`),
  citext: key(
    'citext',
    { type: 'citext' },
    (i) => `'${letter(i)}x'`,
    (i) => `'${letter(i)}X'`,
  ),
  uuid: key('uuid', { type: 'uuid' }, (i) => `'000000${10 + i}-abcd-4000-8000-000000000000'`),
  bytea: key('bytea', { type: 'bytea' }, (i) => `'\\x${10 + i}5c00ff'`),
  date: key('date', { type: 'date' }, (i) => `'2024-01-${10 + i}'`),
  timestamp: key('timestamp', { type: 'timestamp' }, (i) => `'2024-01-01 00:${10 + i}:00'`),
  timestamptz,
  interval: key(
    'interval',
    { type: 'interval' },
    (i) => `'${i + 1} days'`,
    (i) => `'${24 * (i + 1)} hours'`,
  ),
  inet: key('inet', { type: 'inet' }, (i) => `'10.0.0.${i}'`),
  enum: key('grade', { type: 'enum' }, (i) => `'${letter(25 - i)}'`),
  'domain over an enum': key('rating', { type: 'other', values: ['z'] }, (i) => `'${letter(25 - i)}'`),
  jsonb: key(
    'jsonb',
    { type: 'jsonb' },
    (i) => `'{"b": 1, "aa": ${i}}'`,
    (i) => `'{"aa": ${i}.0, "b": 1}'`,
  ),
  array: key('text[]', { type: 'text', array: true }, (i) => `'{${letter(i)},"x y"}'`),
  range: key('int4range', { type: 'other' }, (i) => `'[${i},99]'`),
  'composite type': key('pair', { type: 'other' }, (i) => `'(${i},"a b")'`),
  'integer and timestamptz': {
    columns: [...integer.columns, ...timestamptz.columns],
    values: (i) => [`${i >> 2}`, ...timestamptz.values(i % 4)],
    others: (i) => [`${i >> 2}`, ...timestamptz.values(i % 4)],
  },
};

/** The type, with other options for the fields of its keys and for those that refer to them. */
function declared(type, own, referring = own) {
  return { ...type, columns: type.columns.map(([sqlType]) => [sqlType, { type: own }, { type: referring }]) };
}

/** Keys whose fields declare another type than their columns have. The last release had `isMended` ones wrong. */
export const MISDECLARED_KEY_TYPES = {
  'citext declared as text': declared(KEY_TYPES.citext, 'text'),
  'citext declared as text on one side': { ...declared(KEY_TYPES.citext, 'citext', 'text'), isMended: true },
  'enum declared as text': declared(KEY_TYPES.enum, 'text'),
  'enum declared as text on one side': declared(KEY_TYPES.enum, 'enum', 'text'),
  'bigint declared as integer': declared(
    key('bigint', {}, (i) => `${i}`),
    'integer',
  ),
  'bigint declared as integer on one side': declared(
    key('bigint', {}, (i) => `${i}`),
    'bigint',
    'integer',
  ),
};
