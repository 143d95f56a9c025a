// The functions that declare relations.
import { checkArity, checkOptions, isPlainObject } from '../checks.js';
import type { FieldKey, Unscoped } from './field-types.js';
import type {
  CheckedOptions,
  CheckedWhere,
  Keys,
  KeysOf,
  Marks,
  MarksOfOptions,
  RelationOptions,
  ThroughOptions,
} from './relation-types.js';
import { type Declaration, joinBelongsTo, joinHas, joinManyToMany, joinThrough } from './table/joins.js';
import { type RecordClass, Relation } from './table/table.js';

const OPTIONS = ['where', 'orderBy', 'unscoped'];

/** @param options An object, or the `references` alone. */
function withKey(call: string, [target, foreignKey, options]: readonly unknown[], more: string[] = []): Declaration {
  if (!isPlainObject(options)) return { target, foreignKey, references: options };
  checkOptions(options, [...OPTIONS, 'references', ...more], call);
  return { target, foreignKey, ...options };
}

function has(call: string, many: boolean, args: readonly unknown[]): Relation {
  const [target, options] = args;
  checkArity(args, isPlainObject(options) ? 2 : 3, call);
  if (!isPlainObject(options)) {
    const declared = withKey(call, args);
    return new Relation((owner, label) => joinHas(owner, label, many, declared));
  }
  checkOptions(options, ['through', ...OPTIONS], call);
  return new Relation((owner, label) => joinThrough(owner, label, many, { target, ...options }));
}

/** The rows that a path of relations leads to, each once. */
export function hasMany<T extends RecordClass, const O extends Partial<ThroughOptions<T>> = object>(
  target: () => T,
  options: { through: Keys } & CheckedOptions<T, O, ThroughOptions<T>>,
): Relation<T, 'many'> & Marks<'through'>;
/** The rows of `target` whose `foreignKey` refers to this class's primary key, or to its `references`. */
export function hasMany<
  T extends RecordClass,
  const Key extends FieldKey<T> = never,
  const O extends RelationOptions<T, Keys> = object,
>(
  target: () => T,
  foreignKey: Keys<Key> | NoInfer<KeysOf<T>>,
  options?: Keys | CheckedOptions<T, O, RelationOptions<T, Keys>>,
): Relation<T, 'many'> & Marks<`fills ${Key}` | MarksOfOptions<O>>;
export function hasMany(...args: unknown[]): Relation {
  return has('SQL.hasMany', true, args);
}

/** The one row that a path of relations leads to. */
export function hasOne<T extends RecordClass, const O extends Partial<ThroughOptions<T>> = object>(
  target: () => T,
  options: { through: Keys } & CheckedOptions<T, O, ThroughOptions<T>>,
): Relation<T, 'one'> & Marks<'through'>;
/** As `hasMany`, for at most one row. With `orderBy`, it is the first of any number. */
export function hasOne<
  T extends RecordClass,
  const Key extends FieldKey<T> = never,
  const O extends RelationOptions<T, Keys> = object,
>(
  target: () => T,
  foreignKey: Keys<Key> | NoInfer<KeysOf<T>>,
  options?: Keys | CheckedOptions<T, O, RelationOptions<T, Keys>>,
): Relation<T, 'one'> & Marks<`fills ${Key}` | MarksOfOptions<O>>;
export function hasOne(...args: unknown[]): Relation {
  return has('SQL.hasOne', false, args);
}

interface ParentOptions<T extends RecordClass> extends RelationOptions<T, KeysOf<T>> {
  /** The values that this record must have, or the relation is `null`. Assigning a parent sets them. */
  when?: { readonly [key: string]: unknown };
}

/** The row of `target` that this class's `foreignKey` refers to, by its primary key or by `references`. */
export function belongsTo<T extends RecordClass, const Key extends string, const O extends ParentOptions<T> = object>(
  target: () => T,
  foreignKey: Keys<Key>,
  options?: KeysOf<T> | CheckedOptions<T, O, ParentOptions<T>>,
): [MarksOfOptions<O>] extends [never] ? Relation<T, 'one', Key> : Relation<T, 'one', Key> & Marks<MarksOfOptions<O>>;
export function belongsTo(...args: unknown[]): Relation {
  checkArity(args, 3, 'SQL.belongsTo');
  const declared = withKey('SQL.belongsTo', args, ['when']);
  return new Relation((owner, label) => joinBelongsTo(owner, label, declared));
}

type LinkOptions<T extends RecordClass> = RelationOptions<T, { from?: Keys; to?: KeysOf<T> }>;
type Link<Through extends RecordClass> = { through: () => Through; from: KeysOf<Through>; to: KeysOf<Through> };

/** The rows of `target` that a row of `through` links to: its `from` refers to this class, and its `to` to `target`. */
export function manyToMany<
  T extends RecordClass,
  Through extends RecordClass,
  const Where = never,
  const Lifted = never,
>(
  target: () => T,
  link: Link<Through> &
    NoInfer<LinkOptions<T>> & {
      where?: CheckedWhere<T, Where>;
      unscoped?: Lifted & NoInfer<[Lifted] extends [never] ? unknown : Unscoped<T>>;
    },
): Relation<T, 'many', unknown, Through> &
  Marks<'linked' | ([Where] extends [never] ? never : MarksOfOptions<{ where: Where }>)>;
export function manyToMany(target: unknown, link: { references?: unknown }): Relation {
  checkArity(arguments, 2, 'SQL.manyToMany');
  checkOptions(link, ['through', 'from', 'to', 'references', ...OPTIONS], 'SQL.manyToMany');
  checkOptions(link.references ?? {}, ['from', 'to'], 'The references of SQL.manyToMany');
  return new Relation((owner, label) => joinManyToMany(owner, label, { target, ...link }));
}
