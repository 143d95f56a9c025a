// Looks up the classes and keys that a relation declares, and makes its hops.
import { isList, isPlainObject, kindOf, toList } from '../../checks.js';
import { DefinitionError } from '../../errors.js';
import { Fragment } from '../../sql/fragment.js';
import { Junction, Node, Subquery } from '../../where/nodes.js';
import type { Field } from './field.js';
import { checkUnscoped, NONE_LIFTED } from './scope.js';
import { type FieldText, type Hop, type Join, type Table, tableOf } from './table.js';

/** What a relation function was given. */
export interface Declaration {
  readonly target: unknown;
  readonly foreignKey?: unknown;
  readonly references?: unknown;
  readonly through?: unknown;
  readonly from?: unknown;
  readonly to?: unknown;
  readonly where?: unknown;
  readonly when?: unknown;
  readonly orderBy?: unknown;
  readonly unscoped?: unknown;
}

function tableNamedBy(label: string, thunk: unknown): Table {
  const isThunk = typeof thunk === 'function' && !('fields' in thunk);
  const target = isThunk ? (thunk as () => unknown)() : undefined;
  if (!target) throw new DefinitionError(`${label}: name the other class with a function, as in () => Loan.`);
  return tableOf(target);
}

/** A foreign key's fields, and the fields that they refer to: the primary key unless named. */
function pair(label: string, holder: Table, foreignKey: unknown, referenced: Table, references: unknown): Field[][] {
  const foreign = toList(foreignKey).map((key) => holder.field(key));
  const primary = references === undefined ? referenced.key : toList(references).map((key) => referenced.field(key));
  if (foreign.length === 0 || foreign.length !== primary.length) {
    throw new DefinitionError(
      `${label}: the foreign key has ${foreign.length} fields, but the key of ${referenced.name} has ${primary.length}.`,
    );
  }
  return [foreign, [...primary]];
}

/** Whether a condition on the field asks for just this value. */
function isPlainValue({ array, isJson }: Field, value: unknown): boolean {
  if (isList(value)) return array || isJson;
  return value !== undefined && ![Node, Fragment, Subquery, Set].some((kind) => value instanceof kind);
}

/** The values that the `where` of a relation asks for, and so that a row made through it is to have. */
export function plainValuesOf({ target, hops }: Join): FieldText[] {
  function valuesIn(where: unknown): FieldText[] {
    if (isList(where)) return where.flatMap(valuesIn);
    if (where instanceof Junction && where.operator === 'AND') return valuesIn(where.items);
    return Object.entries(isPlainObject(where) ? where : {}).flatMap(([key, value]): FieldText[] => {
      const field = target.hasField(key) ? target.field(key) : undefined;
      return field && !field.options.generated && isPlainValue(field, value) ? [[field, field.encode(value)]] : [];
    });
  }
  return valuesIn(hops[hops.length - 1].where);
}

function checkWhen(label: string, owner: Table, when: unknown = {}): FieldText[] {
  if (!isPlainObject(when)) throw new DefinitionError(`${label}: when is an object of values, got ${kindOf(when)}.`);
  return Object.entries(when).map(([key, value]) => {
    const field = owner.field(key);
    if (!isPlainValue(field, value)) throw new DefinitionError(`${label}: when takes one plain value for ${key}.`);
    return [field, field.encode(value)];
  });
}

function hopTo(table: Table, from: readonly Field[], to: readonly Field[], when: readonly FieldText[] = []): Hop {
  const inputs = [...from, ...when.map(([field]) => field)];
  return { table, from, to, where: {}, unscoped: NONE_LIFTED, when, inputs };
}

/** The `where` and `unscoped` of a relation are those of its last hop. */
function joinOf(label: string, kind: Join['kind'], many: boolean, way: readonly Hop[], declared: Declaration): Join {
  const last = way[way.length - 1];
  const { table: target, to } = last;
  const where = 'where' in declared ? [last.where, declared.where] : last.where;
  const unscoped = [...last.unscoped, ...checkUnscoped(target, declared.unscoped)];
  const hops = [...way.slice(0, -1), { ...last, where, unscoped }];
  const { orderBy } = declared;
  const followsSteps = many && orderBy === undefined && hops.some(({ step }) => step?.orderBy !== undefined);
  return { label, kind, many, hops, from: hops[0].inputs, target, to, orderBy, followsSteps };
}

/** Whether the relation has one row, which its order picks from several. */
export function picksOne({ many, orderBy }: Join): boolean {
  return !many && orderBy !== undefined;
}

/** The way to the rows of a relation. Unlike its `hops`, this leads to no row that its order does not pick. */
export function hopsOf(join: Join): readonly Hop[] {
  if (!picksOne(join)) return join.hops;
  const { label, target, from, hops } = join;
  const key = target.requireKey(`the orderBy of ${label}`);
  return [{ ...hopTo(target, key, key), unscoped: hops[hops.length - 1].unscoped, inputs: from, picks: join }];
}

export function joinBelongsTo(owner: Table, label: string, declared: Declaration): Join {
  const target = tableNamedBy(label, declared.target);
  const [from, to] = pair(label, owner, declared.foreignKey, target, declared.references);
  return joinOf(label, 'belongsTo', false, [hopTo(target, from, to, checkWhen(label, owner, declared.when))], declared);
}

export function joinHas(owner: Table, label: string, many: boolean, declared: Declaration): Join {
  const target = tableNamedBy(label, declared.target);
  const [to, from] = pair(label, target, declared.foreignKey, owner, declared.references);
  return joinOf(label, many ? 'hasMany' : 'hasOne', many, [hopTo(target, from, to)], declared);
}

/** The hops that one relation adds to a `through` relation. */
function hopsOfStep(step: Join): readonly Hop[] {
  if (step.followsSteps) return step.hops;
  const endsStep = (i: number, all: readonly Hop[]): boolean => step.many && i === all.length - 1;
  return hopsOf(step).map((hop, i, all) => ({ ...hop, step: endsStep(i, all) ? step : undefined, isInStep: true }));
}

export function joinThrough(owner: Table, label: string, many: boolean, declared: Declaration): Join {
  const target = tableNamedBy(label, declared.target);
  const hops: Hop[] = [];
  for (const key of toList(declared.through))
    hops.push(...hopsOfStep((hops.at(-1)?.table ?? owner).requireRelation(key)));
  const last = hops.pop();
  if (!last) throw new DefinitionError(`${label}: through needs the key of at least one relation.`);
  const { recordClass, name, sql } = last.table;
  if (target !== last.table && !(target.recordClass.prototype instanceof recordClass && target.sql === sql))
    throw new DefinitionError(`${label}: through leads to ${name}, and not to ${target.name}.`);
  hops.push({ ...last, table: target, to: last.to.map(({ key }) => target.field(key)) });
  return joinOf(label, 'through', many, hops, declared);
}

export function joinManyToMany(owner: Table, label: string, declared: Declaration): Join {
  const [target, through] = [tableNamedBy(label, declared.target), tableNamedBy(label, declared.through)];
  const references = (declared.references ?? {}) as { from?: unknown; to?: unknown };
  const [toOwner, from] = pair(label, through, declared.from, owner, references.from);
  const [toTarget, to] = pair(label, through, declared.to, target, references.to);
  return joinOf(label, 'manyToMany', true, [hopTo(through, from, toOwner), hopTo(target, toTarget, to)], declared);
}
