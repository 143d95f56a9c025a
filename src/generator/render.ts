// Writes the source of record classes.
import type { FieldOptions } from '../record/table/field.js';
import type { NamedTable, RelationPlan } from './relations.js';

export type Language = 'ts' | 'js';

export interface ClassPlan extends NamedTable {
  readonly fields: readonly { key: string; options: FieldOptions; comment: string | null }[];
  readonly privateKeys: readonly string[];
}

const WIDTH = 120;

function quote(text: string): string {
  const escaped = JSON.stringify(text)
    .slice(1, -1)
    .replace(/\\.|['\u2028\u2029]/g, (match) => {
      if (match === '\\"') return '"';
      return match === "'" ? "\\'" : match.length === 1 ? `\\u${match.charCodeAt(0).toString(16)}` : match;
    });
  return `'${escaped}'`;
}

function literal(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(literal).join(', ')}]`;
  return typeof value === 'string' ? quote(value) : String(value);
}

function keyList(keys: readonly string[]): string {
  return literal(keys.length === 1 ? keys[0] : keys);
}

/** The comment can neither end early nor act as a compiler directive. */
function docComment(comment: string | null, indent: string): string[] {
  if (!comment?.trim()) return [];
  const text = comment
    .trim()
    .replaceAll('*/', '*\\/')
    .replace(/@(?=ts-|internal)/g, '\\@');
  const lines = text.split(/\r\n|[\n\r\u2028\u2029]/);
  if (lines.length === 1) return [`${indent}/** ${text} */`];
  return [`${indent}/**`, ...lines.map((line) => `${indent} * ${line}`.trimEnd()), `${indent} */`];
}

/** `start { a, b } end` on one line if it fits. */
function braces(start: string, entries: string[], end: string): string[] {
  const line = `    ${start}{ ${entries.join(', ')} }${end}`;
  return line.length <= WIDTH ? [line] : [`    ${start}{`, ...entries.map((entry) => `      ${entry},`), `    }${end}`];
}

function renderField({ key, options: { type, ...rest }, comment }: ClassPlan['fields'][number]): string[] {
  const entries = Object.entries(rest).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${literal(value)}`,
  );
  return [...docComment(comment, '    '), ...braces(`${key}: `, [`type: SQL.type.${type}`, ...entries], ',')];
}

function renderRelation(relation: RelationPlan): string[] {
  const start = `${relation.key}: SQL.${relation.kind}(() => ${relation.target.className}, `;
  if (relation.kind === 'manyToMany') {
    const { through, from, to } = relation;
    return braces(start, [`through: () => ${through.className}`, `from: ${keyList(from)}`, `to: ${keyList(to)}`], '),');
  }
  const { foreignKey, references } = relation;
  return [`    ${start}${keyList(foreignKey)}${references ? `, ${keyList(references)}` : ''}),`];
}

function importLine(keyword: 'import' | 'export', { className, file }: NamedTable): string {
  return `${keyword} { ${className} } from './${file}.js';`;
}

function byFile(a: NamedTable, b: NamedTable): number {
  return a.file < b.file ? -1 : 1;
}

export function renderClass(plan: ClassPlan, language: Language): string[] {
  const { table, className, relations, privateKeys } = plan;
  const typed = language === 'ts';
  const asConst = typed ? ' as const' : '';
  const others = new Set(
    relations.flatMap((relation) => [relation.target, 'through' in relation ? relation.through : []].flat()),
  );
  const imports = [...others].filter((other) => other.table !== table).sort(byFile);
  const when = (condition: unknown, ...lines: string[]): string[] => (condition ? lines : []);
  return [
    "import SQL from 'pgrecord';",
    ...imports.map((other) => importLine('import', other)),
    '',
    ...docComment(table.comment, ''),
    `export class ${className} extends SQL.Record {`,
    ...when(table.schema !== 'public', `  static schema = ${quote(table.schema)};`),
    `  static table = ${quote(table.name)};`,
    ...when(table.isView, '  static readOnly = true;'),
    '  static fields = {',
    ...plan.fields.flatMap(renderField),
    `  }${asConst};`,
    ...when(
      table.key.length > 1,
      `  static primaryKeyFields = ${literal(table.key.map((name) => plan.keys.get(name)))}${asConst};`,
    ),
    ...when(privateKeys.length, `  static privateFields = ${literal(privateKeys)};`),
    ...when(relations.length, '  static relations = {', ...relations.flatMap(renderRelation), '  };'),
    ...when(
      typed && !table.isView,
      '',
      `  constructor(...args: SQL.NewArguments<typeof ${className}>) {`,
      '    super(...args);',
      '  }',
    ),
    '}',
    ...when(typed, `export interface ${className} extends SQL.Row<typeof ${className}> {}`),
  ];
}

export function renderIndex(classes: readonly NamedTable[]): string[] {
  return classes.toSorted(byFile).map((named) => importLine('export', named));
}
