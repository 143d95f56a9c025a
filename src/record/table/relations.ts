import { checkArity, checkOptions, toList } from '../../checks.js';
import { DefinitionError } from '../../errors.js';
import type { Field } from './field.js';
import { type Hop, type Join, type RecordClass, Relation, type Table, tableOf } from './table.js';

/** A field key, or several for a composite key. */
type Keys<Key = string> = Key | readonly Key[];
type KeyOf<C extends RecordClass> = keyof C['fields'] & string;
type KeysOf<C extends RecordClass> = Keys<KeyOf<C>>;

/** Facts for the types. They are optional keys, so that a subclass can put one relation in place of another. */
type Marks<Mark extends string> = { readonly [M in Mark]?: never };

function targetOf(label: string, thunk: unknown): Table {
  const isThunk = typeof thunk === 'function' && !('fields' in thunk);
  const target = isThunk ? (thunk as () => unknown)() : undefined;
  if (!target) throw new DefinitionError(`${label}: name the other class with a function, as in () => Loan.`);
  return tableOf(target);
}

/** A foreign key's fields, and the fields that they refer to: the primary key unless named. */
function pair(label: string, holder: Table, foreignKey: Keys, referenced: Table, references?: Keys): Field[][] {
  const foreign = toList(foreignKey).map((key) => holder.field(key));
  const primary = references === undefined ? referenced.key : toList(references).map((key) => referenced.field(key));
  if (foreign.length === 0 || foreign.length !== primary.length) {
    throw new DefinitionError(
      `${label}: the foreign key has ${foreign.length} fields, but the key of ${referenced.name} has ${primary.length}.`,
    );
  }
  return [foreign, [...primary]];
}

function joinOf(label: string, kind: Join['kind'], hops: readonly Hop[]): Join {
  const { table: target, to } = hops.at(-1)!;
  return { label, kind, many: kind === 'hasMany' || kind === 'manyToMany', hops, from: hops[0].from, target, to };
}

function has(kind: Join['kind'], thunk: unknown, foreignKey: Keys, references?: Keys): Relation['resolve'] {
  return (owner, label) => {
    const target = targetOf(label, thunk);
    const [to, from] = pair(label, target, foreignKey, owner, references);
    return joinOf(label, kind, [{ table: target, from, to, where: {} }]);
  };
}

/** The rows of `target` whose `foreignKey` refers to this class's primary key, or to its `references`. */
export function hasMany<T extends RecordClass, const Key extends KeyOf<T> = never>(
  target: () => T,
  foreignKey: Keys<Key> | NoInfer<KeysOf<T>>,
  references?: Keys,
): Relation<T, 'many'> & Marks<`fills ${Key}`> {
  checkArity(arguments, 3, 'SQL.hasMany');
  return new Relation(has('hasMany', target, foreignKey, references));
}

/** As `hasMany`, for at most one row. */
export function hasOne<T extends RecordClass, const Key extends KeyOf<T> = never>(
  target: () => T,
  foreignKey: Keys<Key> | NoInfer<KeysOf<T>>,
  references?: Keys,
): Relation<T, 'one'> & Marks<`fills ${Key}`> {
  checkArity(arguments, 3, 'SQL.hasOne');
  return new Relation(has('hasOne', target, foreignKey, references));
}

/** The row of `target` that this class's `foreignKey` refers to, by its primary key or by `references`. */
export function belongsTo<T extends RecordClass, const Key extends string>(
  target: () => T,
  foreignKey: Keys<Key>,
  references?: KeysOf<T>,
): Relation<T, 'one', Key> {
  checkArity(arguments, 3, 'SQL.belongsTo');
  return new Relation((owner, label) => {
    const table = targetOf(label, target);
    const [from, to] = pair(label, owner, foreignKey, table, references);
    return joinOf(label, 'belongsTo', [{ table, from, to, where: {} }]);
  });
}

/** The rows of `target` that a row of `through` links to: its `from` refers to this class, and its `to` to `target`. */
export function manyToMany<T extends RecordClass, Through extends RecordClass>(
  target: () => T,
  link: { through: () => Through; from: KeysOf<Through>; to: KeysOf<Through> },
): Relation<T, 'many'> & Marks<'linked'> {
  checkArity(arguments, 2, 'SQL.manyToMany');
  checkOptions(link, ['through', 'from', 'to'], 'SQL.manyToMany');
  return new Relation((owner, label) => {
    const [table, through] = [targetOf(label, target), targetOf(label, link.through)];
    const [toOwner, from] = pair(label, through, link.from, owner);
    const [toTarget, to] = pair(label, through, link.to, table);
    return joinOf(label, 'manyToMany', [
      { table: through, from, to: toOwner, where: {} },
      { table, from: toTarget, to, where: {} },
    ]);
  });
}
