// The JSON Schema of a request's body. It describes the usual spelling of each value, all of which `parse` takes.
import { isDeepStrictEqual } from 'node:util';
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { isList, isPlainObject, type PlainObject, toList } from '../checks.js';
import { UsageError } from '../errors.js';
import type { Field } from '../record/table/field.js';
import type { ColumnType } from '../types/column-types.js';
import { LIMITS } from './limits.js';

type Schema = PlainObject;
type Side = 'input' | 'output';

/** One key of a body. */
export interface Property {
  readonly key: string;
  /** Undefined for a key of `extra`. */
  readonly field?: Field | undefined;
  /** The field's validator, or the schema in `extra`. */
  readonly rule: unknown;
  readonly isNullable: boolean;
  readonly isRequired: boolean;
}

const TARGETS = ['draft-2020-12', 'draft-07', 'openapi-3.0'];

const integer = (bits: number): Schema => ({
  type: 'integer',
  minimum: -(2 ** (bits - 1)),
  maximum: 2 ** (bits - 1) - 1,
});
const SAFE_INTEGER = { type: 'integer', minimum: Number.MIN_SAFE_INTEGER, maximum: Number.MAX_SAFE_INTEGER };
/** A column holds microseconds at most, and no leap second. */
const INSTANT = { type: 'string', format: 'date-time', pattern: ':[0-5][0-9](\\.[0-9]{1,6})?(Z|[+-][0-9:]+)$' };

/** A type that is not here is a string. */
const BY_TYPE: { readonly [Type in ColumnType]?: Schema } = {
  smallint: integer(16),
  smallserial: integer(16),
  integer: integer(32),
  serial: integer(32),
  real: { type: 'number', minimum: -3.4028234e38, maximum: 3.4028234e38 },
  double: { type: 'number' },
  boolean: { type: 'boolean' },
  uuid: { type: 'string', format: 'uuid' },
  date: { type: 'string', format: 'date' },
  timestamp: INSTANT,
  timestamptz: INSTANT,
  time: { type: 'string', pattern: '^([01]?[0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\\.[0-9]{1,6})?)?$' },
  inet: { type: 'string', anyOf: [{ format: 'ipv4' }, { format: 'ipv6' }] },
  json: {},
  jsonb: {},
  bytea: {},
};

function ofBigNumber({ type, options: { as } }: Field, side: Side): Schema {
  const isWhole = type !== 'numeric' || as === 'bigint';
  const number = isWhole ? SAFE_INTEGER : { ...SAFE_INTEGER, type: 'number' };
  if (as === 'number') return number;
  const digits = type === 'numeric' ? '1,200' : '1,19';
  const text = { type: 'string', pattern: `^-?[0-9]{${digits}}${isWhole ? '' : '(\\.[0-9]{1,200})?'}$` };
  if (side === 'output') return { type: 'string' };
  return { anyOf: [text, number] };
}

/** What a codec takes is for the field's validator to say. */
function ofField(field: Field, side: Side): Schema {
  const { type, array, options } = field;
  let element = BY_TYPE[type] ?? { type: 'string' };
  if (['bigint', 'bigserial', 'numeric'].includes(type)) element = ofBigNumber(field, side);
  if (options.values) element = { type: 'string', enum: [...options.values] };
  if (options.codec) element = {};
  return array ? { type: 'array', items: element, maxItems: LIMITS.list } : element;
}

/** A rule that cannot describe itself, as a function or `z.date()` cannot, adds nothing. */
function ofRule(rule: unknown, side: Side, options: StandardJSONSchemaV1.Options): Schema {
  try {
    const { $schema, ...schema } = (rule as StandardJSONSchemaV1)['~standard'].jsonSchema[side](options);
    return schema;
  } catch {
    return {};
  }
}

/** A schema that is valid where both are, with their keywords side by side where that is possible. */
function both(own: Schema, other: Schema): Schema {
  // What `items` means in a tuple depends on the keywords beside it.
  if (own.items && (other.prefixItems || isList(other.items))) return { ...own, allOf: [other] };
  const merged = { ...other, ...own };
  const apart: Schema = {};
  for (const [keyword, value] of Object.entries(other)) {
    const mine = own[keyword];
    if (mine === undefined || isDeepStrictEqual(mine, value)) continue;
    if (keyword === 'minimum') merged[keyword] = Math.max(mine as number, value as number);
    else if (keyword === 'maximum' || keyword === 'maxItems')
      merged[keyword] = Math.min(mine as number, value as number);
    else if (keyword === 'items' && isPlainObject(value)) merged.items = both(mine as Schema, value);
    else if (keyword === 'enum') merged.enum = (mine as unknown[]).filter((one) => (value as unknown[]).includes(one));
    else if (keyword !== 'type') apart[keyword] = value;
    else if (mine === 'number' && value === 'integer') merged.type = value;
  }
  return Object.keys(apart).length > 0 ? { ...merged, allOf: [...toList(merged.allOf ?? []), apart] } : merged;
}

function orNull(schema: Schema, target: string): Schema {
  const isOpenApi = target === 'openapi-3.0';
  const isSimple =
    typeof schema.type === 'string' && !['anyOf', 'allOf', 'oneOf', 'not', 'const'].some((key) => key in schema);
  if (!isSimple) {
    const onlyNull = isOpenApi ? { type: 'string', nullable: true, enum: [null] } : { type: 'null' };
    return Object.keys(schema).length === 0 ? schema : { anyOf: [schema, onlyNull] };
  }
  const labels = isList(schema.enum) ? { enum: [...schema.enum, null] } : {};
  return { ...schema, ...labels, ...(isOpenApi ? { nullable: true } : { type: [schema.type, 'null'] }) };
}

function notNull(schema: Schema): Schema {
  const { nullable, ...rest } = schema;
  return typeof schema.type === 'string' ? rest : both({ not: { enum: [null] } }, rest);
}

/**
 * A schema whose references to its own parts start at `root`, where it is going to be. It loses each `$id` and `$anchor`, since a
 * reference below one would start there, and since two keys can have the same rule.
 */
function movedTo(root: string, schema: Schema): Schema {
  const places = new Map([['', root]]);
  const referring: Schema[] = [];
  function visit(part: unknown, place: string): void {
    if (!isList(part) && !isPlainObject(part)) return;
    const keywords = part as Schema;
    if (typeof keywords.$ref === 'string') referring.push(keywords);
    if (typeof keywords.$id === 'string') {
      places.set(keywords.$id.replace(/#$/, ''), place);
      delete keywords.$id;
    }
    if (typeof keywords.$anchor === 'string') {
      places.set(`#${keywords.$anchor}`, place);
      delete keywords.$anchor;
    }
    for (const [key, inner] of Object.entries(part)) {
      const isData =
        ['const', 'enum', 'default', 'examples'].includes(key) && !/\/(?:properties|\$defs|definitions)$/.test(place);
      if (!isData) visit(inner, `${place}/${pointerTo(key)}`);
    }
  }
  const copy = JSON.parse(JSON.stringify(schema)) as Schema;
  visit(copy, root);
  for (const part of referring) {
    const [whole, id, pointer = ''] = /^([^#]*)(?:#(\/.*)?)?$/s.exec(part.$ref as string) ?? [];
    if (whole !== undefined && places.has(id)) part.$ref = places.get(id) + pointer;
    else part.$ref = places.get(part.$ref as string) ?? part.$ref;
  }
  return copy;
}

const pointerTo = (key: string): string =>
  encodeURI(key.replaceAll('~', '~0').replaceAll('/', '~1')).replaceAll('#', '%23');

/** Whether the schema of a key of `extra` refuses a body without that key. One that has to be awaited is taken to. */
export function refusesUndefined(schema: StandardSchemaV1): boolean {
  const result = schema['~standard'].validate(undefined);
  if (result instanceof Promise) result.catch(() => {});
  return result instanceof Promise || result.issues !== undefined;
}

export function describeBody(
  properties: readonly Property[],
  allowsOthers: boolean,
  side: Side,
  options: StandardJSONSchemaV1.Options,
): Schema {
  if (!TARGETS.includes(options?.target))
    throw new UsageError(`jsonSchema: target must be one of: ${TARGETS.join(', ')}.`);
  const { target } = options;
  const definitions: Schema = {};
  const definitionsKey = target === 'draft-2020-12' ? '$defs' : 'definitions';
  function describe({ key, field, rule, isNullable }: Property): Schema {
    // A validator only judges, so what it takes describes both sides, and its default is never used.
    const root = `#/${definitionsKey}/${pointerTo(key)}`;
    let ruled = movedTo(root, ofRule(rule, field ? 'input' : side, options));
    if (field) delete ruled.default;
    if (JSON.stringify(ruled).includes('"$ref":"#')) {
      definitions[key] = ruled;
      ruled = { allOf: [{ $ref: root }] };
    }
    if (!field) return ruled;
    const schema = both(ofField(field, side), ruled);
    if (isNullable) return orNull(schema, target);
    return ofField(field, side).anyOf ? schema : notNull(schema);
  }
  const required = properties.flatMap(({ key, isRequired }) => (isRequired ? key : []));
  return structuredClone({
    type: 'object',
    properties: Object.fromEntries(properties.map((property) => [property.key, describe(property)])),
    ...(required.length > 0 && { required }),
    ...(!allowsOthers && { additionalProperties: false }),
    ...(Object.keys(definitions).length > 0 && { [definitionsKey]: definitions }),
  });
}
