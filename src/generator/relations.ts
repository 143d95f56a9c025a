// Works out relations from foreign keys.
import type { Catalog, ForeignKey, Table } from './catalog.js';

/** One relation of the class of `owner`, before it has a name. */
export type FoundRelation = { readonly owner: Table; readonly target: Table; readonly key: ForeignKey } & (
  | { readonly kind: 'belongsTo' | 'hasOne' | 'hasMany' }
  /** `key` leads from the link table to the target, and `near` to the owner. */
  | { readonly kind: 'manyToMany'; readonly near: ForeignKey }
);

function sameColumns(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((name) => b.includes(name));
}

export function isOneToOne({ from, columns }: ForeignKey): boolean {
  return from.uniques.some((unique) => unique.every((name) => columns.includes(name)));
}

export function toPrimary({ to, references }: ForeignKey): boolean {
  return sameColumns(references, to.key);
}

/** In the order of the referenced primary key, which is how a relation pairs them up. */
export function columnsOf(key: ForeignKey): string[] {
  return toPrimary(key) ? key.to.key.map((name) => key.columns[key.references.indexOf(name)]) : key.columns;
}

/** A table whose key is exactly two foreign keys links their targets. */
function linksOf(table: Table, keys: readonly ForeignKey[]): FoundRelation[] {
  const inKey = keys.filter((key) => key.columns.every((name) => table.key.includes(name)));
  const isLink = (some: readonly ForeignKey[]): boolean =>
    some.length === 2 &&
    !some.some(isOneToOne) &&
    sameColumns([...new Set(some.flatMap(({ columns }) => columns))], table.key);
  const pair = [inKey.filter(toPrimary), inKey].find(isLink);
  if (!pair) return [];
  return [pair, pair.toReversed()].map(([near, key]) => ({
    kind: 'manyToMany',
    owner: near.to,
    target: key.to,
    key,
    near,
  }));
}

/** A `manyToMany` that refers to unique columns which are not a primary key. */
export function isLinkByUnique(relation: FoundRelation): boolean {
  return relation.kind === 'manyToMany' && !(toPrimary(relation.key) && toPrimary(relation.near));
}

/** The relations of each table: to its parents, from its children, and then through links. */
export function findRelations({ tables, foreignKeys }: Catalog): Map<Table, FoundRelation[]> {
  const keysFrom = new Map(tables.map((table): [Table, ForeignKey[]] => [table, []]));
  for (const key of foreignKeys) keysFrom.get(key.from)!.push(key);
  const ordered = [...keysFrom.values()].flat();
  const all: FoundRelation[] = [
    ...ordered.map((key) => ({ kind: 'belongsTo' as const, owner: key.from, target: key.to, key })),
    ...ordered.map((key): FoundRelation => ({
      kind: isOneToOne(key) ? 'hasOne' : 'hasMany',
      owner: key.to,
      target: key.from,
      key,
    })),
    ...[...keysFrom].flatMap(([table, keys]) => linksOf(table, keys)),
  ];
  const byOwner = new Map(tables.map((table): [Table, FoundRelation[]] => [table, []]));
  for (const relation of all.toSorted((a, b) => Number(isLinkByUnique(a)) - Number(isLinkByUnique(b))))
    byOwner.get(relation.owner)!.push(relation);
  return byOwner;
}
