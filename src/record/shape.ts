// What a find selects, and what it makes of each row.
import type { RawRow, RowReader } from '../connection/driver.js';
import type { Origin } from '../connection/route.js';
import { FieldNotFoundError, UsageError } from '../errors.js';
import { checkOptions, isList, isPlainObject, kindOf, type PlainObject, toList } from '../types/inspect-value.js';
import { buildRecord, recordReader } from './build.js';
import type { Field } from './field.js';
import type { Join, Model } from './model.js';
import { snapshotOf, type Snapshot, Stateful } from './state.js';

/** What a find gives for each row. */
export const outputType = Object.freeze({ record: 'record', object: 'object', value: 'value' });
export type OutputType = keyof typeof outputType;

export interface ShapeOptions {
  returns?: unknown;
  output?: unknown;
  include?: unknown;
}

export interface Inclusion {
  readonly key: string;
  readonly join: Join;
  readonly shape: Shape;
  readonly options: { where?: unknown; orderBy?: unknown; limit?: unknown };
}

const MAX_INCLUDE_DEPTH = 32;

function parseInclude(model: Model, include: unknown, output: OutputType, depth: number): Inclusion[] {
  if (!isPlainObject(include))
    throw new UsageError(`include takes an object of relation keys, got ${kindOf(include)}.`);
  if (depth > MAX_INCLUDE_DEPTH) throw new UsageError(`include can nest ${MAX_INCLUDE_DEPTH} levels deep.`);
  return Object.entries(include).flatMap(([key, wanted]) => {
    const join = model.relation(key);
    if (!join) {
      const known = model.relationKeys.join(', ') || 'none';
      throw new FieldNotFoundError(`${model.name} has no relation ${JSON.stringify(key)}. Its relations: ${known}.`);
    }
    if (wanted === false || wanted === undefined) return [];
    const options = (wanted === true ? {} : wanted) as Inclusion['options'] & ShapeOptions;
    checkOptions(options, ['where', 'orderBy', 'limit', 'include', 'returns'], `include of ${join.label}`);
    const nested = { ...options, output: options.returns === undefined ? output : undefined };
    return { key, join, options, shape: new Shape(join.target, nested, depth + 1) };
  });
}

/** For plain objects that get relations: the row, in which the keys are found even if the object lacks them. */
const rowsOfObjects = new WeakMap<object, RawRow>();

export class Shape {
  readonly output: OutputType;
  /** The fields that were asked for. */
  readonly returned: readonly Field[];
  /** Those, then the ones that saving and relations need. */
  readonly selected: readonly Field[];
  readonly inclusions: readonly Inclusion[];

  /** @param extra Further fields to select. */
  constructor(
    readonly model: Model,
    { returns, output, include }: ShapeOptions,
    depth = 0,
    extra: readonly Field[] = [],
  ) {
    output ??= returns === undefined ? 'record' : isList(returns) ? 'object' : 'value';
    if (typeof output !== 'string' || !Object.hasOwn(outputType, output)) {
      throw new UsageError('output must be one of SQL.outputType.');
    }
    this.output = output as OutputType;
    if (returns !== undefined) this.returned = Array.from(toList(returns), (key) => model.field(key));
    else this.returned = output === 'record' ? model.fields : model.fields.filter((field) => !field.isPrivate);
    if (this.returned.length === 0) throw new UsageError('returns needs at least one field key.');
    this.inclusions = include === undefined ? [] : parseInclude(model, include, this.output, depth);
    if (output === 'value' && (returns === undefined || this.returned.length > 1 || this.inclusions.length > 0)) {
      throw new UsageError('To get bare values, name one field in returns and include nothing.');
    }
    if (this.returned === model.fields) {
      this.selected = model.fields;
    } else {
      const forSaving = output === 'record' ? [...model.key, model.version ?? []].flat() : [];
      const forRelations = this.inclusions.flatMap(({ join }) => join.from);
      this.selected = [...new Set([...this.returned, ...forSaving, ...forRelations, ...extra])];
    }
  }

  get columns(): string {
    return this.selected === this.model.fields ? this.model.columns : this.selected.map(({ sql }) => sql).join(', ');
  }

  reader(origin: Origin): RowReader<unknown> {
    const { model, selected } = this;
    if (this.output === 'value') return (raw) => selected[0].decode(raw[0]);
    if (this.output === 'object') return this.objectReader();
    if (selected !== model.fields) return (raw) => buildRecord(model, toSnapshot(model, selected, raw), origin);
    return recordReader(model, origin);
  }

  /** The stored text of a selected field, for a result of `reader`. */
  textOf(result: object, field: Field): string | null {
    if (result instanceof Stateful) return snapshotOf(result)![field.index] ?? null;
    return rowsOfObjects.get(result)![this.selected.indexOf(field)];
  }

  private objectReader(): RowReader<PlainObject> {
    const fields = [...new Set(this.returned)];
    const keepsRow = this.inclusions.length > 0;
    return (raw) => {
      const object: PlainObject = {};
      for (let i = 0; i < fields.length; i++) object[fields[i].key] = fields[i].decode(raw[i]);
      if (keepsRow) rowsOfObjects.set(object, raw);
      return object;
    };
  }
}

/** Puts the columns of a row in field order. A column without a field is dropped. */
export function toSnapshot(model: Model, fields: readonly (Field | undefined)[], raw: RawRow): Snapshot {
  const snapshot = model.fields.map((): string | null | undefined => undefined);
  fields.forEach((field, i) => field && (snapshot[field.index] = raw[i]));
  return snapshot;
}
