import { isList, isPlainObject, kindOf, type PlainObject } from '../../checks.js';
import { type DeclaredTable, declareTable } from '../../connection/statement/declared.js';
import { type Output, outputOf } from '../../connection/statement/output.js';
import { DefinitionError, FieldNotFoundError, ReadOnlyError, UsageError } from '../../errors.js';
import { quoteName } from '../../sql/names.js';
import type { KeySource } from '../../where/expression.js';
import { type Behaviour, BEHAVIOUR } from './behaviour.js';
import { Field, type FieldOptions } from './field.js';
import { checkClassFields, checkKeyIsFree, hideField, PRIVATE_VALUES } from './members.js';
import { type NamedScope, watchScopes } from './scope.js';

/** A class that extends `SQL.Record`. */
export interface RecordClass {
  new (...args: never): object;
  readonly fields: { readonly [key: string]: FieldOptions };
}

/** A field with a value in text form. */
export type FieldText = readonly [field: Field, text: string | null];

/** One step of a relation, from the rows of one table to those of the next. */
export interface Hop {
  readonly table: Table;
  /** The fields of the table before that hold the key. */
  readonly from: readonly Field[];
  /** The fields of `table` that equal those. */
  readonly to: readonly Field[];
  /** A condition on the rows of `table`. */
  readonly where: unknown;
  /** The scopes of `table` that are lifted. */
  readonly unscoped: readonly string[];
  /** The values that a row of the table before must have, or it has no related rows. */
  readonly when: readonly FieldText[];
  /** All the fields of the table before that it reads: those of `from`, then those of `when`. */
  readonly inputs: readonly Field[];
  /**
   * It leads to the first row of this relation, in the relation's order. `from` and `to` are then both the primary key
   * of that row, which a sub-query works out from the `inputs`.
   */
  readonly picks?: Join;
  /** In a `through` relation: the step with many rows that ends with this hop, and that gives those rows an order. */
  readonly step?: Join;
  /** It is a part of a `through` relation or a path, where the rows around it are not those of its own relation. */
  readonly isInStep?: boolean;
}

/** A relation whose classes and keys have been looked up. */
export interface Join {
  readonly label: string;
  readonly kind: 'belongsTo' | 'hasOne' | 'hasMany' | 'manyToMany' | 'through';
  readonly many: boolean;
  /** The way from the owner to the related rows. A link table is a hop of its own. */
  readonly hops: readonly Hop[];
  /** The `inputs` of the first hop: the owner's fields that identify its related rows. */
  readonly from: readonly Field[];
  /** The `table` of the last hop. */
  readonly target: Table;
  /** The `to` of the last hop. */
  readonly to: readonly Field[];
  /** The default order as it was declared, if it was. Where the relation has one row, it picks that row. */
  readonly orderBy: unknown;
  /** It has no order of its own and one of its steps has, so its rows come in the order of the steps. */
  readonly followsSteps: boolean;
}

/** It does not use `Link`, which can be inferred from it all the same. So one link class can stand in for another. */
// eslint-disable-next-line @typescript-eslint/no-unused-vars
interface LinkedBy<Link> {
  readonly isLink?: never;
}

/** An entry of `static relations`. `Link` is the class of its link table. */
export class Relation<Target = unknown, Kind extends 'many' | 'one' = 'many' | 'one', Key = unknown, Link = unknown> {
  declare protected readonly relates: [Target, Kind, Key, LinkedBy<Link>];

  /** @internal */
  constructor(/** @internal */ readonly resolve: (owner: Table, label: string) => Join) {}
}

interface Statics {
  table?: unknown;
  schema?: unknown;
  primaryKeyFields?: unknown;
  privateFields?: unknown;
  versionField?: unknown;
  readOnly?: unknown;
  relations?: { [key: string]: unknown };
  [BEHAVIOUR]?(table: Table): Behaviour;
}

/** What a subclass cannot do by accident is make its parent's private fields public. */
function privateKeysOf(recordClass: object | null): unknown[] {
  if (!recordClass) return [];
  return [(recordClass as Statics).privateFields ?? [], privateKeysOf(Reflect.getPrototypeOf(recordClass))].flat();
}

/** What one record class declares, checked and worked out once. */
export class Table implements KeySource, DeclaredTable {
  readonly name: string;
  readonly tableName: string;
  /** The quoted table, without its schema. */
  readonly ownName: string;
  /** The quoted table, with its schema. */
  readonly sql: string;
  readonly fields: readonly Field[];
  readonly key: readonly Field[];
  readonly version: Field | undefined;
  readonly keysByColumn = new Map<string, string>();
  readonly output: Output;
  readonly relationKeys: readonly string[];
  /** Present for a model. */
  readonly behaviour: Behaviour | undefined;
  /** The properties that the class gives a record itself, as class fields or in its constructor. */
  ownKeys: readonly string[] = [];
  /** Set while a trial instance is made. */
  onConstruct: ((instance: object) => void) | undefined;
  private readonly statics: Statics;
  private readonly fieldsByKey: Map<string, Field>;
  /** A relation is here without a value while it is being looked up. */
  private readonly joins = new Map<string, Join | undefined>();
  private readonly scopesNow: () => readonly NamedScope[];

  constructor(readonly recordClass: (new () => PlainObject) & Pick<RecordClass, 'fields'>) {
    const statics = (this.statics = recordClass as Statics & typeof recordClass);
    const { table, schema, fields, relations = {} } = statics;
    // A minifier leaves a class a letter or two for a name, which would tell the reader of a message nothing.
    this.name = recordClass.name.length > 2 || typeof table !== 'string' ? recordClass.name || String(table) : table;
    if (typeof table !== 'string' || table === '') this.refuse('needs a static table');
    if (!isPlainObject(fields) || Object.keys(fields).length === 0) this.refuse('needs static fields');
    this.scopesNow = watchScopes(recordClass);
    this.tableName = table;
    this.ownName = quoteName(table);
    this.sql = schema === undefined ? this.ownName : `${quoteName(schema)}.${this.ownName}`;

    const hidden = privateKeysOf(recordClass);
    this.fields = Object.entries(fields).map(
      ([key, options], i) => new Field(this, key, i, options, hidden.includes(key)),
    );
    this.fieldsByKey = new Map(this.fields.map((field) => [field.key, field]));
    this.declared('privateFields', Object.hasOwn(statics, 'privateFields') ? statics.privateFields : []);
    const marked = this.fields.filter((field) => field.options.primaryKey);
    this.key =
      statics.primaryKeyFields === undefined ? marked : this.declared('primaryKeyFields', statics.primaryKeyFields);
    [this.version] = statics.versionField === undefined ? [] : this.declared('versionField', [statics.versionField]);
    if (this.version && !['smallint', 'integer', 'bigint'].includes(this.version.type)) {
      this.refuse('has a versionField that is not a smallint, integer or bigint');
    }
    this.output = outputOf(this.fields.map((field) => field.type));
    this.relationKeys = Object.keys(relations);

    const prototype = recordClass.prototype as object;
    for (const field of this.fields) {
      checkKeyIsFree(this.name, prototype, field.key, field.columnName);
      if (this.keysByColumn.has(field.columnName)) this.refuse(`has two fields for the column ${field.sql}`);
      this.keysByColumn.set(field.columnName, field.key);
      if (field.isPrivate) hideField(prototype, field);
    }
    declareTable(
      this,
      this.fields.flatMap((field) => (field.isPrivate ? field.columnName : [])),
    );
    for (const key of this.relationKeys) {
      checkKeyIsFree(this.name, prototype, key);
      if (this.fieldsByKey.has(key)) this.refuse(`has both a field and a relation called ${key}`);
      if (!(relations[key] instanceof Relation))
        this.refuse(`has a relation ${key} that is not from SQL.hasMany or the like`);
    }
    this.behaviour = statics[BEHAVIOUR]?.(this);
    if (!this.behaviour && this.fields.some(({ options }) => options.updateValue !== undefined))
      this.refuse('has a field with an updateValue, so it needs to extend SQL.Model');
  }

  /** A class may be given a scope after its first use. */
  get scopes(): readonly NamedScope[] {
    return this.scopesNow();
  }

  hasField(key: string): boolean {
    return this.fieldsByKey.has(key);
  }

  field(key: unknown): Field {
    const field = this.fieldsByKey.get(key as string);
    if (field) return field;
    const problem =
      typeof key === 'string'
        ? ` has no field ${JSON.stringify(key.slice(0, 100))}`
        : `: expected a field key, got ${kindOf(key)}`;
    const known = this.fields.flatMap((field) => (field.isPrivate ? [] : field.key));
    throw new FieldNotFoundError(`${this.name}${problem}. Its fields are ${known.join(', ')}.`);
  }

  /** Looked up on first use, when classes that refer to each other all exist. */
  relation(key: string): Join | undefined {
    if (!this.relationKeys.includes(key)) return undefined;
    if (this.joins.has(key))
      return this.joins.get(key) ?? this.refuse(`has a relation ${key} that goes through itself`);
    this.joins.set(key, undefined);
    try {
      this.joins.set(key, (this.statics.relations![key] as Relation).resolve(this, `${this.name}.${key}`));
    } catch (error) {
      this.joins.delete(key);
      throw error;
    }
    return this.joins.get(key);
  }

  requireRelation(key: unknown): Join {
    const join = this.relation(key as string);
    if (join) return join;
    const problem =
      typeof key === 'string'
        ? ` has no relation ${JSON.stringify(key)}`
        : `: expected a relation key, got ${kindOf(key)}`;
    throw new FieldNotFoundError(`${this.name}${problem}. Its relations: ${this.relationKeys.join(', ') || 'none'}.`);
  }

  requireKey(call: string): readonly Field[] {
    if (this.key.length > 0) return this.key;
    throw new UsageError(`${this.name} has no primary key, which ${call} needs. Declare one, or work by condition.`);
  }

  requireWritable(): void {
    if (!this.statics.readOnly) return;
    throw new ReadOnlyError(
      `${this.name} is read-only. For a view that can be written, set static readOnly = false in a subclass, and ` +
        'primaryKeyFields if it has no key.',
    );
  }

  private declared(option: string, keys: unknown): Field[] {
    if (!isList(keys)) this.refuse(`needs ${option} to be an array of field keys`);
    return keys.map(
      (key) => this.fieldsByKey.get(key as string) ?? this.refuse(`names no field in ${option}: ${String(key)}`),
    );
  }

  private refuse(problem: string): never {
    throw new DefinitionError(`${this.name} ${problem}.`);
  }
}

const tables = new WeakMap<object, Table>();

function define(recordClass: unknown): Table {
  if (typeof recordClass !== 'function' || !(PRIVATE_VALUES in (recordClass.prototype ?? {}))) {
    throw new UsageError('Expected a class that extends SQL.Record.');
  }
  const table = new Table(recordClass as Table['recordClass']);
  tables.set(recordClass, table);
  try {
    table.ownKeys = checkClassFields(
      table.name,
      table.fields,
      (prepare) => ((table.onConstruct = prepare), new table.recordClass()),
    );
  } catch (error) {
    tables.delete(recordClass);
    throw error;
  }
  table.onConstruct = undefined;
  return table;
}

export function tableOf(recordClass: unknown): Table {
  return tables.get(recordClass as object) ?? define(recordClass);
}

/** Caches something that is derived from a class. */
export function perTable<T>(derive: (table: Table) => T): (table: Table) => T {
  const cache = new WeakMap<Table, T>();
  return (table) => cache.get(table) ?? cache.set(table, derive(table)).get(table)!;
}
