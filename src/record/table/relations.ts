import { checkArity, checkOptions, toList } from '../../checks.js';
import { DefinitionError } from '../../errors.js';
import { compileTests, whereClause } from '../../where/compile.js';
import { comparable } from '../../where/operands.js';
import type { Field } from './field.js';
import { type Join, type RecordClass, Relation, type Table, tableOf } from './table.js';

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

function qualified(alias: string, fields: readonly Field[]): string[] {
  return fields.map((field) => comparable(field, `${alias}.${field.sql}`));
}

const isText = ({ type }: Field): boolean => ['text', 'varchar', 'char', 'citext'].includes(type);

/** Tests that each of `fields`, under `alias`, equals the SQL for its counterpart. Text equals another type as text. */
function allEqual(
  alias: string,
  fields: readonly Field[],
  counterparts: readonly Field[],
  values: readonly string[],
): string {
  const tests = qualified(alias, fields).map((sql, i) => {
    const cast = isText(fields[i]) === isText(counterparts[i]) ? '' : `::text${fields[i].array ? '[]' : ''}`;
    return `${sql}${cast} = ${values[i]}${cast}`;
  });
  return tests.join(' AND ');
}

function join(parts: Omit<Join, 'select'>): Join {
  const { target, from } = parts;
  return {
    ...parts,
    select(where, outer, columns) {
      const scope = target.scope(outer.parameters, outer);
      const tests = [
        parts.matches(qualified(outer.tables.at(-1)!, from), scope.tables.at(-1)!),
        ...compileTests(where, scope),
      ];
      return `(SELECT ${columns ? `${columns(scope)} ` : ''}FROM ${target.from(scope)}${whereClause(tests)})`;
    },
  };
}

function direct(label: string, kind: Join['kind'], target: Table, from: Field[], to: Field[]): Join {
  const matches: Join['matches'] = (values, alias) => allEqual(alias, to, from, values);
  return join({ label, kind, target, many: kind === 'hasMany', from, to, matches });
}

function has(kind: Join['kind'], thunk: unknown, foreignKey: Keys, references?: Keys): Relation['resolve'] {
  return (owner, label) => {
    const target = targetOf(label, thunk);
    const [to, from] = pair(label, target, foreignKey, owner, references);
    return direct(label, kind, target, from, to);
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
    return direct(label, 'belongsTo', table, from, to);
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
    const matches: Join['matches'] = (values, alias) => {
      const tests = allEqual(
        'pgrecord_link',
        [...toOwner, ...toTarget],
        [...from, ...to],
        [...values, ...qualified(alias, to)],
      );
      return `EXISTS (SELECT FROM ${through.sql} AS pgrecord_link WHERE ${tests})`;
    };
    return join({
      label,
      kind: 'manyToMany',
      target: table,
      many: true,
      from,
      to,
      link: { through, toOwner, toTarget },
      matches,
    });
  });
}
