// `createInput`: from a request's body to the values of a write.
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { checkArity, checkCount, checkOptions, isList, isPlainObject, type PlainObject } from '../checks.js';
import { DefinitionError, FilterError, InvalidValueError, UsageError } from '../errors.js';
import { entriesOf } from '../model/statics.js';
import { allOf, andThen, findIssues, validatorsOf } from '../model/validators.js';
import type { FieldKey, WritableKey } from '../record/field-types.js';
import { checkWritable } from '../record/row/values.js';
import type { Field } from '../record/table/field.js';
import { type RecordClass, type Table, tableOf } from '../record/table/table.js';
import { convert, readerFor } from './convert.js';
import type { Body, Parsed, RulesOf, Schemas, Values } from './input-types.js';
import { type Issue, issuesUnder, toError, toStandard } from './issues.js';
import { describeBody, type Property, refusesUndefined } from './json-schema.js';
import { checkSize, LIMITS } from './limits.js';
import { pathTo } from './reading.js';
import { type ZodElement, zodInternals } from './zod.js';

export interface InputOptions<Key, IsPartial, Extra = Schemas> {
  /** The fields that a body may set. Beside them, a generated primary key names a row. */
  fields: readonly Key[];
  /** A schema for each key of the body that is no field, such as a password. */
  extra?: Extra | undefined;
  /** Requires none of them, as for a PATCH. */
  partial?: IsPartial | undefined;
  /** What a key that is not listed does; `'error'` by default. */
  unknown?: 'error' | 'ignore' | undefined;
  /** The most characters in a body's keys and values; 65,536 by default. */
  maxSize?: number | undefined;
}

/** A Standard Schema for request bodies, which also describes them as JSON Schema. */
export interface InputSchema<Output, Parsed = Output, Input = unknown> extends StandardSchemaV1<Input, Output> {
  readonly '~standard': StandardSchemaV1.Props<Input, Output> & StandardJSONSchemaV1.Props<Input, Output>;
  /** It gives a promise if a validator does. @throws ValidationError */
  parse(body: unknown): Parsed;
}

type Outcome = { value: PlainObject; issues: Issue[] };

type PrimaryKeyField<C extends RecordClass> = C extends { primaryKeyFields: readonly (infer Key)[] }
  ? Key & FieldKey<C>
  : { [K in FieldKey<C>]: C['fields'][K] extends { primaryKey: true } ? K : never }[FieldKey<C>];

/** Refuses an input that has nothing but a generated key. */
type SetsSomething<C extends RecordClass, Key, Extra> = [Extract<Key, WritableKey<C>> | keyof Extra] extends [never]
  ? { fields: readonly never[] }
  : unknown;

/** Takes text of any length, since the body's own limit bounds that. */
function readOne(field: Field, value: unknown): unknown {
  const reader = readerFor(field);
  if (reader?.family !== 'text') return reader ? convert(field, value, '') : value;
  if (typeof value !== 'string') throw new FilterError('', 'text');
  return value;
}

/** The value as a loaded record would hold it. @throws FilterError, InvalidValueError */
function readValue(table: Table, field: Field, value: unknown): unknown {
  if (value === null && isNotNull(table, field)) throw new FilterError('', 'a value other than null');
  if (value === null) return null;
  if (!field.array) return field.decode(field.encode(readOne(field, value)));
  if (!isList(value) || value.length > LIMITS.list)
    throw new FilterError('', `a list of at most ${LIMITS.list} values`);
  return field.decode(field.encode(Array.from(value, (element) => readOne(field, element))));
}

function isNotNull(table: Table, field: Field): boolean {
  return field.options.nullable === false || table.key.includes(field) || field.type.endsWith('serial');
}

function messageOf(error: unknown, label = ''): string {
  if (error instanceof FilterError) return `expected ${error.expected}`;
  if (error instanceof InvalidValueError)
    return error.cause ? 'is not valid' : error.message.slice(label.length + 2, -1);
  throw error;
}

/** Checks request bodies by the class's fields and `validators`. Only the listed fields pass. */
export function createInput<
  C extends RecordClass,
  const Key extends WritableKey<C> | PrimaryKeyField<C>,
  const IsPartial extends boolean = false,
  Extra extends Schemas = Record<never, never>,
>(
  recordClass: C,
  options: InputOptions<Key, IsPartial, Extra> & NoInfer<SetsSomething<C, Key, Extra>>,
): InputSchema<
  Values<C, Key, IsPartial, Extra>,
  Parsed<RulesOf<C, Key> | Extra[keyof Extra], Values<C, Key, IsPartial, Extra>>,
  Body<C, Key, IsPartial, Extra>
> &
  ZodElement<Values<C, Key, IsPartial, Extra>, Body<C, Key, IsPartial, Extra>>;
/** For code that takes any class. */
export function createInput<
  C extends RecordClass,
  const Key extends WritableKey<C>,
  const IsPartial extends boolean = false,
  Extra extends Schemas = Record<never, never>,
>(
  recordClass: C,
  options: InputOptions<Key, IsPartial, Extra>,
): InputSchema<
  Values<C, Key, IsPartial, Extra>,
  Parsed<RulesOf<C, Key> | Extra[keyof Extra], Values<C, Key, IsPartial, Extra>>,
  Body<C, Key, IsPartial, Extra>
>;
export function createInput(recordClass: RecordClass, options: InputOptions<string, boolean>): InputSchema<unknown> {
  checkArity(arguments, 2, 'createInput');
  checkOptions(options, ['fields', 'extra', 'partial', 'unknown', 'maxSize'], 'createInput');
  const { extra = {}, partial = false, unknown = 'error' } = options;
  if (!isList(options.fields)) throw new UsageError('createInput: fields must be an array of keys.');
  if (unknown !== 'error' && unknown !== 'ignore') throw new UsageError("unknown must be 'error' or 'ignore'.");
  const maxSize = checkCount(options.maxSize ?? LIMITS.size, 'maxSize', 1);
  const table = tableOf(recordClass);
  const keys = [...new Set(options.fields)];
  const fields = keys.map((key) => table.field(key));
  if (!isPlainObject(extra)) throw new UsageError('createInput: extra must be an object of schemas.');
  for (const [key, schema] of Object.entries(extra)) {
    if (typeof schema?.['~standard']?.validate !== 'function')
      throw new UsageError(`createInput: extra.${key} must be a Standard Schema.`);
    if (keys.includes(key)) throw new UsageError(`createInput: ${key} is in both fields and extra.`);
    keys.push(key);
  }
  const generated = fields.filter(({ options }) => options.generated);
  for (const field of generated)
    if (!table.key.includes(field) || generated.length === keys.length) checkWritable(field);
  const validators = table.behaviour ? validatorsOf(table) : [];
  const filled = table.behaviour ? entriesOf(table, 'onInsert').map(([field]) => field) : [];
  for (const field of fields) {
    if (
      readerFor(field) ||
      (field.isJson && !field.options.codec) ||
      validators.some((validator) => validator.field === field)
    )
      continue;
    throw new DefinitionError(
      `createInput cannot check values of the type of ${field.label}. Give it a validator, on a model.` +
        (field.options.codec ? ' The validator gets what the codec parses.' : ''),
    );
  }
  const isRequired = (field: Field): boolean =>
    !partial &&
    isNotNull(table, field) &&
    !field.options.hasDefault &&
    !field.options.generated &&
    field.options.defaultValue === undefined &&
    !field.type.endsWith('serial') &&
    !filled.includes(field);

  function read(body: unknown): Outcome | Promise<Outcome> {
    const [value, issues]: [PlainObject, Issue[]] = [{}, []];
    try {
      if (!isPlainObject(body)) throw new FilterError('', 'an object');
      checkSize(body, maxSize);
    } catch (error) {
      return { value, issues: [{ path: [], message: messageOf(error) }] };
    }
    const given = (key: string): unknown => (Object.hasOwn(body, key) ? body[key] : undefined);
    for (const field of fields) {
      try {
        if (given(field.key) !== undefined) value[field.key] = readValue(table, field, given(field.key));
        else if (isRequired(field)) issues.push({ path: [field.key], message: 'is required' });
      } catch (error) {
        issues.push({ path: [field.key], message: messageOf(error, field.label) });
      }
    }
    const strays = unknown === 'error' ? Object.keys(body).filter((key) => !keys.includes(key)) : [];
    for (const key of strays.slice(0, LIMITS.conditions))
      issues.push({ path: key ? [pathTo('', key)] : [], message: 'is not allowed' });
    const judged = andThen(findIssues(validators, { ...value }), (found) =>
      found.map(({ field, message }): Issue => ({ path: [field], message })),
    );
    const extras = Object.entries(extra).map(([field, schema]) =>
      partial && given(field) === undefined
        ? []
        : andThen(schema['~standard'].validate(given(field)), (result) => {
            if (!result.issues && result.value !== undefined) value[field] = result.value;
            return issuesUnder(field, result);
          }),
    );
    return andThen(allOf([issues, judged, ...extras]), (all) => ({ value, issues: all.flat() }));
  }

  function toResult({ value, issues }: Outcome): StandardSchemaV1.Result<PlainObject> {
    return issues.length === 0 ? { value } : { issues: issues.map((issue) => toStandard(table, issue)) };
  }

  const properties = (): Property[] => [
    ...fields.map((field) => ({
      key: field.key,
      field,
      rule: validators.find((validator) => validator.field === field)?.rule,
      isNullable: !isNotNull(table, field),
      isRequired: isRequired(field),
    })),
    ...Object.entries(extra).map(([key, rule]) => ({
      key,
      rule,
      isNullable: false,
      isRequired: !partial && refusesUndefined(rule),
    })),
  ];

  const standard: InputSchema<unknown>['~standard'] = {
    version: 1,
    vendor: 'pgrecord',
    validate: (body) => andThen(read(body), toResult),
    jsonSchema: {
      input: (target) => describeBody(properties(), unknown === 'ignore', 'input', target),
      output: (target) => describeBody(properties(), false, 'output', target),
    },
  };
  const input: InputSchema<unknown> & { _zod: object } = {
    '~standard': standard,
    _zod: zodInternals(standard),
    parse(body) {
      checkArity(arguments, 1, 'parse');
      return andThen(read(body), ({ value, issues }) => {
        if (issues.length > 0) throw toError(table, issues);
        return value;
      });
    },
  };
  return input;
}
