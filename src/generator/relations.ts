// Works out relations, and their names, from foreign keys.
import type { ForeignKey, Table } from './catalog.js';
import { camel, type Names, plural, singular, wordsOf } from './naming.js';

export interface NamedTable {
  readonly table: Table;
  readonly className: string;
  /** The file name, without its extension. */
  readonly file: string;
  /** Field keys by column name. */
  readonly keys: Map<string, string>;
  readonly members: Names;
  readonly relations: RelationPlan[];
}

export type RelationPlan = { key: string; target: NamedTable } & (
  | { kind: 'belongsTo' | 'hasOne' | 'hasMany'; foreignKey: string[]; references: string[] | undefined }
  | { kind: 'manyToMany'; through: NamedTable; from: string[]; to: string[] }
);

function sameColumns(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((name) => b.includes(name));
}

export function isOneToOne({ from, columns }: ForeignKey): boolean {
  return from.uniques.some((unique) => unique.every((name) => columns.includes(name)));
}

/** What the key calls its target: `language` for `language_id`. A composite key goes by the target's name. */
function roleOf({ columns, to }: ForeignKey, siblings: readonly ForeignKey[]): string[] {
  const own =
    columns.length === 1 ? columns : columns.filter((name) => !siblings.every((other) => other.columns.includes(name)));
  const words = wordsOf(own[0] ?? '');
  if (words.length > 1 && words.at(-1) === 'id') return words.slice(0, -1);
  const target = singular(wordsOf(to.name));
  return words.length === 0 || words.join('') === 'id' || words.join('') === `${target.join('')}id` ? target : words;
}

export function planRelations(tables: ReadonlyMap<Table, NamedTable>, foreignKeys: readonly ForeignKey[]): void {
  const named = (table: Table): NamedTable => tables.get(table)!;
  const keysOf = (table: Table, columns: string[]): string[] => columns.map((name) => named(table).keys.get(name)!);
  const claim = (table: Table, ...candidates: string[][]): string =>
    named(table).members.claim(...candidates.map((words) => camel(words, 'related')));
  const toPrimary = ({ to, references }: ForeignKey): boolean => sameColumns(references, to.key);
  /** In the order of the referenced primary key, which is how a relation pairs them up. */
  const foreignKeyOf = (key: ForeignKey): string[] =>
    keysOf(
      key.from,
      toPrimary(key) ? key.to.key.map((name) => key.columns[key.references.indexOf(name)]) : key.columns,
    );
  const keysFrom = new Map<Table, ForeignKey[]>();
  for (const key of foreignKeys) keysFrom.set(key.from, [...(keysFrom.get(key.from) ?? []), key]);
  const ordered = [...tables.keys()].flatMap((table) => keysFrom.get(table) ?? []);

  const plans = ordered.map((key) => {
    const siblings = keysFrom.get(key.from)!.filter(({ to }) => to === key.to);
    const link = {
      foreignKey: foreignKeyOf(key),
      references: toPrimary(key) ? undefined : keysOf(key.to, key.references),
    };
    return { key, link, role: roleOf(key, siblings), isAmbiguous: siblings.length > 1 || key.from === key.to };
  });
  for (const { key, link, role, isAmbiguous } of plans) {
    const target = singular(wordsOf(key.to.name));
    const name = claim(key.from, role, ...(isAmbiguous ? [] : [target]), [...role, ...target]);
    named(key.from).relations.push({ kind: 'belongsTo', key: name, target: named(key.to), ...link });
  }
  for (const { key, link, role, isAmbiguous } of plans) {
    const one = singular(wordsOf(key.from.name));
    const words = isOneToOne(key) ? one : plural(one);
    const name = claim(key.to, ...(isAmbiguous ? [] : [words]), [...words, 'by', ...role]);
    named(key.to).relations.push({
      kind: isOneToOne(key) ? 'hasOne' : 'hasMany',
      key: name,
      target: named(key.from),
      ...link,
    });
  }

  // A table whose key is exactly two foreign keys links their targets.
  for (const table of tables.keys()) {
    const pair = plans.filter(
      ({ key }) => key.from === table && toPrimary(key) && key.columns.every((name) => table.key.includes(name)),
    );
    if (pair.length !== 2 || !sameColumns([...new Set(pair.flatMap(({ key }) => key.columns))], table.key)) continue;
    if (pair.some(({ key }) => isOneToOne(key))) continue;
    for (const [near, far] of [pair, pair.toReversed()]) {
      const words = plural(near.key.to === far.key.to ? far.role : singular(wordsOf(far.key.to.name)));
      const key = claim(near.key.to, words, [...words, 'via', ...singular(wordsOf(table.name))]);
      const link = { through: named(table), from: near.link.foreignKey, to: far.link.foreignKey };
      named(near.key.to).relations.push({ kind: 'manyToMany', key, target: named(far.key.to), ...link });
    }
  }
}
