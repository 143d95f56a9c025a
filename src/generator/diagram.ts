import { checkArity, checkOptions } from '../checks.js';
import type { CatalogColumn, ForeignKey, Table } from './catalog.js';
import { isOneToOne } from './relations.js';
import { qualifiedName, readDatabase, select, SELECTION_OPTIONS, type SelectionOptions } from './selection.js';

/** Mermaid has no escapes inside quotes, so characters that it would act on become entity codes. */
function quoted(text: string): string {
  return `"${text.replace(/["%\\#<>&~\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, (character) => `#${character.charCodeAt(0)};`)}"`;
}

function word(text: string): string {
  return text.replace(/[^\w[\]\u00C0-\u{10FFFF}]|[\s\p{Bidi_Control}]/gu, '_').replace(/^(?=[\d[]|[PFU]K\b)/i, '_');
}

function entity(table: Table): string {
  return quoted(table.schema === 'public' ? table.name : qualifiedName(table));
}

function attribute(table: Table, { name, typeName }: CatalogColumn, keys: readonly ForeignKey[]): string {
  const marks = [table.key.includes(name) && 'PK', keys.some(({ columns }) => columns.includes(name)) && 'FK'].filter(
    Boolean,
  );
  const parts = [
    word(typeName.replace(/^public\./, '')),
    word(name),
    marks.join(', '),
    word(name) === name ? '' : quoted(name),
  ];
  return `    ${parts.filter(Boolean).join(' ')}`;
}

function relationship(key: ForeignKey): string {
  const required = key.from.columns.every(({ name, notNull }) => notNull || !key.columns.includes(name));
  const line = `${required ? '||' : '|o'}--${isOneToOne(key) ? 'o|' : 'o{'}`;
  return `  ${entity(key.to)} ${line} ${entity(key.from)} : ${quoted(key.columns.join(', '))}`;
}

/** The tables, views and foreign keys as a Mermaid ER diagram. */
export async function diagram(options: SelectionOptions = {}): Promise<string> {
  checkArity(arguments, 1, 'diagram');
  checkOptions(options, SELECTION_OPTIONS, 'diagram');
  const { tables, foreignKeys, periodKeys } = select(await readDatabase(options), options);
  const lines = tables.flatMap((table) => {
    const keys = [...foreignKeys, ...periodKeys].filter(({ from }) => from === table);
    const attributes = table.columns.map((column) => attribute(table, column, keys));
    return [`  ${entity(table)} {`, ...attributes, '  }', ...keys.map(relationship)];
  });
  return ['erDiagram', ...lines, ''].join('\n');
}
