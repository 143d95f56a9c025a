// Writes the source of record classes.
import { inert } from '../inert.js';
import type { FieldOptions } from '../record/table/field.js';
import { valueNow } from '../sql/fragment.js';
import type { Table } from './catalog.js';
import type { NamedClass } from './classes.js';
import type { FieldPlan } from './fields.js';
import type { Imported } from './imported.js';
import type { Members } from './members.js';
import { Names } from './naming.js';
import { GENERATED } from './output.js';
import { STILL_PRIVATE } from './previous.js';
import { columnsOf, toPrimary } from './relations.js';

export type Language = 'ts' | 'js';

export type ImportExtension = 'js' | 'ts' | 'none';

export interface Style {
  readonly lang: Language;
  readonly importExtension: ImportExtension;
  readonly ownClasses: boolean;
}

export interface ClassPlan extends NamedClass, Members {
  readonly fields: readonly FieldPlan[];
  /** It says which schema its table is in, and does not follow the search path. */
  readonly namesSchema: boolean;
  /** The application's class that it extends. */
  readonly base: Imported | undefined;
}

const WIDTH = 120;

function quote(text: string): string {
  const escaped = JSON.stringify(text)
    .slice(1, -1)
    .replace(/\\.|'/g, (match) => (match === '\\"' ? '"' : match === "'" ? "\\'" : match));
  return `'${inert(escaped)}'`;
}

function literal(value: unknown): string {
  if (value === valueNow) return 'SQL.valueNow';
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
  const lines = text.split(/\r\n|[\n\r\u2028\u2029]/).map((line) => inert(line, '\t'));
  if (lines.length === 1) return [`${indent}/** ${lines[0]} */`];
  return [`${indent}/**`, ...lines.map((line) => `${indent} * ${line}`.trimEnd()), `${indent} */`];
}

/** `start { a, b } end` on one line if it fits. */
function braces(start: string, entries: string[], end: string): string[] {
  const line = `    ${start}{ ${entries.join(', ')} }${end}`;
  return line.length <= WIDTH ? [line] : [`    ${start}{`, ...entries.map((entry) => `      ${entry},`), `    }${end}`];
}

/** The imports of one file, each under a name that is free there. */
class Imports {
  private readonly names: Names;
  private readonly taken = new Map<string, { name: string; local: string; from: string; isType: boolean }>();

  constructor(own: string) {
    this.names = new Names((name) => name === own || name === 'SQL');
  }

  use(name: string, from: string, isType = false): string {
    const key = `${from}\0${name}`;
    const one = this.taken.get(key) ?? { name, local: this.names.claim(name), from, isType };
    this.taken.set(key, { ...one, isType: one.isType && isType });
    return one.local;
  }

  /** The code of an entry of the options, with its first name imported. */
  refer({ code, from }: Imported, isType: boolean): string {
    return from === undefined ? code : code.replace(/^[\p{ID_Continue}$]+/u, (name) => this.use(name, from, isType));
  }

  lines(): string[] {
    const fileOf = (key: string): string => key.replace(/(?:\.[jt]s)?\0/, '\0');
    const sorted = [...this.taken].sort(([a], [b]) => (fileOf(a) < fileOf(b) ? -1 : 1));
    return sorted.map(([, { name, local, from, isType }]) => {
      const binding = local === name ? name : `${name} as ${local}`;
      return `import ${isType ? 'type ' : ''}{ ${binding} } from ${quote(from)};`;
    });
  }
}

function specifier(folder: string, file: string, { importExtension }: Style): string {
  return `${folder}${file}${importExtension === 'none' ? '' : `.${importExtension}`}`;
}

/** What the type of a field is cast to, for its entry of `types`. */
function castFor({ type, array, as }: FieldOptions, code: string): string {
  if (type.startsWith('json')) return `SQL.Json<${code}>`;
  const element = array ? code.replace(/\[\]$/, '') : code;
  return `SQL.Narrowed<${[quote(type), element, ...(as ? [quote(as)] : [])].join(', ')}>`;
}

function renderField({ key, options, comment, valueType, codec }: FieldPlan, imports: Imports): string[] {
  const { type, ...rest } = options;
  const cast = valueType ? ` as ${castFor(options, imports.refer(valueType, true))}` : '';
  const entries = [
    `type: SQL.type.${type}${cast}`,
    ...Object.entries(rest).flatMap(([name, value]) => (value === undefined ? [] : `${name}: ${literal(value)}`)),
    ...(codec ? [`codec: ${imports.refer(codec, false)}`] : []),
  ];
  return [...docComment(comment, '    '), ...braces(`${key}: `, entries, ',')];
}

function renderRelation(
  { name, relation }: Members['relations'][number],
  plans: ReadonlyMap<Table, ClassPlan>,
  classOf: (table: Table) => string,
): string[] {
  const { key } = relation;
  const keysOf = (table: Table, columns: string[]): string =>
    keyList(columns.map((column) => plans.get(table)!.keys.get(column)!));
  const start = `${name}: SQL.${relation.kind}(() => ${classOf(relation.target)}, `;
  const foreignKey = keysOf(key.from, columnsOf(key));
  if (relation.kind !== 'manyToMany')
    return [`    ${start}${foreignKey}${toPrimary(key) ? '' : `, ${keysOf(key.to, key.references)}`}),`];
  const references = Object.entries({ from: relation.near, to: key }).flatMap(([side, one]) =>
    toPrimary(one) ? [] : `${side}: ${keysOf(one.to, one.references)}`,
  );
  const entries = [
    `through: () => ${classOf(key.from)}`,
    `from: ${keysOf(key.from, columnsOf(relation.near))}`,
    `to: ${foreignKey}`,
    ...(references.length > 0 ? [`references: { ${references.join(', ')} }`] : []),
  ];
  return braces(start, entries, '),');
}

export function renderClass(plan: ClassPlan, plans: ReadonlyMap<Table, ClassPlan>, style: Style): string[] {
  const { table } = plan;
  const { ownClasses } = style;
  const typed = style.lang === 'ts';
  const asConst = typed ? ' as const' : '';
  const className = ownClasses ? `${plan.className}Record` : plan.className;
  const imports = new Imports(className);
  function classOf(other: Table): string {
    const { className: name, file } = plans.get(other)!;
    return other === table && !ownClasses ? name : imports.use(name, specifier(ownClasses ? '../' : './', file, style));
  }
  const relations = plan.relations.flatMap((relation) => renderRelation(relation, plans, classOf));
  const fields = plan.fields.flatMap((field) => renderField(field, imports));
  const base = plan.base ? imports.refer(plan.base, false) : `SQL.${ownClasses ? 'Model' : 'Record'}`;
  const hidden = plan.fields.flatMap(({ key, isPrivate }) => (isPrivate ? key : []));
  const known = typed && ownClasses ? ` as SQL.PrivateFields<${hidden.map(quote).join(' | ')}>` : '';
  const when = (condition: unknown, ...lines: string[]): string[] => (condition ? lines : []);
  return [
    "import SQL from 'pgrecord';",
    ...imports.lines(),
    '',
    ...docComment(table.comment, ''),
    `export class ${className} extends ${base} {`,
    ...when(plan.namesSchema, `  static schema = ${quote(table.schema)};`),
    `  static table = ${quote(table.name)};`,
    ...when(table.isView, '  static readOnly = true;'),
    '  static fields = {',
    ...fields,
    `  }${asConst};`,
    ...when(
      table.key.length > 1,
      `  static primaryKeyFields = ${literal(table.key.map((name) => plan.keys.get(name)))}${asConst};`,
    ),
    ...when(hidden.length, `  static privateFields = ${literal(hidden)}${known};`),
    ...when(relations.length, '  static relations = {', ...relations, '  };'),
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

/** The user's class, as it starts out. */
export function renderStub({ className, file }: NamedClass, style: Style): string[] {
  return [
    `import { ${className}Record } from '${specifier(`./${GENERATED}`, file, style)}';`,
    '',
    `export class ${className} extends ${className}Record {}`,
  ];
}

/** @param absent The private columns that no class has now. */
export function renderIndex(classes: readonly NamedClass[], absent: readonly string[], style: Style): string[] {
  const sorted = classes.toSorted((a, b) => (a.file < b.file ? -1 : 1));
  return [
    ...sorted.map(({ className, file }) => `export { ${className} } from '${specifier('./', file, style)}';`),
    ...absent.toSorted().map((id) => STILL_PRIVATE + id),
  ];
}
