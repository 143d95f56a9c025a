// Turns database names into identifiers. Programs depend on the results, so the rules do not change.
import pluralize from 'pluralize';
import { isReservedKey } from '../record/table/members.js';
import { snakeCase } from '../sql/names.js';
import type { Table } from './catalog.js';

export function wordsOf(name: string): string[] {
  return snakeCase(name).match(/[\p{ID_Start}\p{Nd}\p{Mn}\p{Mc}]+/gu) ?? [];
}

function capitalize(word: string): string {
  return word.replace(/^./u, (first) => first.toUpperCase());
}

/** `filler` goes in front where the words alone cannot start an identifier. */
export function camel(words: readonly string[], filler = 'column'): string {
  const [first, ...rest] = /^\p{ID_Start}/u.test(words[0] ?? '') ? words : [filler, ...words];
  return first + rest.map(capitalize).join('');
}

function inflect(words: readonly string[], change: (word: string) => string): string[] {
  const last = words.at(-1) ?? '';
  return /^[a-z]{3,}$/.test(last) && !last.endsWith('data') ? [...words.slice(0, -1), change(last)] : [...words];
}

export function singular(words: readonly string[]): string[] {
  return inflect(words, (word) => pluralize.singular(word));
}

export function plural(words: readonly string[]): string[] {
  return inflect(words, (word) => pluralize.plural(word));
}

/** Hands out each name once. */
export class Names {
  private readonly taken = new Set<string>();

  /** @param fold Names that it maps to the same text count as one. */
  constructor(
    private readonly isReserved: (name: string) => boolean,
    private readonly fold = (name: string): string => name,
  ) {}

  /** The first free candidate, else the last one with a number. */
  claim(...candidates: string[]): string {
    const isFree = (name: string): boolean => !this.taken.has(this.fold(name)) && !this.isReserved(name);
    let name = candidates.find(isFree);
    for (let n = 2; name === undefined; n++) name = [`${candidates.at(-1)}${n}`].find(isFree);
    this.taken.add(this.fold(name));
    return name;
  }
}

/** Stable: those that pass the test come first. */
function preferring<T>(items: readonly T[], test: (item: T) => boolean): T[] {
  return [...items.filter(test), ...items.filter((item) => !test(item))];
}

/** Singular PascalCase. Namesakes outside `public` get their schema in front, and `users` beside `user` stays plural. */
export function nameClasses(tables: readonly Table[]): Map<Table, string> {
  const pascal = (words: string[]): string => capitalize(camel(words, 'table'));
  const plain = (table: Table): string => pascal(singular(wordsOf(table.name)));
  const schemasByName = new Map<string, Set<string>>();
  for (const table of tables)
    schemasByName.set(plain(table), (schemasByName.get(plain(table)) ?? new Set<string>()).add(table.schema));

  const names = new Names(
    (name) => name === 'SQL' || name === 'Object',
    (name) => name.toLowerCase(),
  );
  const isQualified = (table: Table): boolean => table.schema !== 'public' && schemasByName.get(plain(table))!.size > 1;
  const lowerCaseFirst = preferring(tables, ({ name }) => name === name.toLowerCase());
  const singularFirst = preferring(lowerCaseFirst, (table) => plain(table) === pascal(wordsOf(table.name)));
  const entries = preferring(singularFirst, (table) => !isQualified(table)).map((table): [Table, string] => {
    const words = [...(isQualified(table) ? wordsOf(table.schema) : []), ...wordsOf(table.name)];
    return [table, names.claim(pascal(singular(words)), pascal(words))];
  });
  return new Map(entries);
}

/** Kebab-case, and distinct even on a file system that ignores case. */
export function fileNamer(): (className: string) => string {
  const names = new Names((name) => /^(?:index|con|prn|aux|nul|com\d|lpt\d)$/.test(name));
  return (className) => {
    const name = wordsOf(className).join('-');
    return names.claim(name, `${name}-record`);
  };
}

/** The field key of each column, and the names that are left for relations. */
export function nameFields(table: Table): { keys: Map<string, string>; members: Names } {
  const members = new Names(isReservedKey);
  const keyOf = (column: string): string => camel(wordsOf(column));
  const columns = preferring(
    table.columns,
    ({ name }) => snakeCase(keyOf(name)) === name && !isReservedKey(keyOf(name)),
  );
  const entries = columns.map(({ name }): [string, string] => [
    name,
    members.claim(isReservedKey(keyOf(name)) ? `${keyOf(name)}Value` : keyOf(name)),
  ]);
  return { keys: new Map(entries), members };
}
