// What the classes declare, for making sense of the server's errors, which know tables and columns only.
import type pg from 'pg';

export interface DeclaredTable {
  /** The name of the class. */
  readonly name: string;
  readonly tableName: string;
  /** The quoted table, with its schema. */
  readonly sql: string;
  readonly keysByColumn: ReadonlyMap<string, string>;
}

/** By table name: the private columns of all its classes, and the latest class of each name. */
const declared = new Map<string, { hidden: Set<string>; classes: Map<string, DeclaredTable> }>();

export function declareTable(table: DeclaredTable, privateColumns: readonly string[]): void {
  const entry = declared.get(table.tableName) ?? { hidden: new Set(), classes: new Map() };
  for (const column of privateColumns) entry.hidden.add(column);
  entry.classes.set(table.name, table);
  declared.set(table.tableName, entry);
}

/** Takes rows and values out of the server's report, where they may be those of private fields. */
export function hidePrivateValues(error: pg.DatabaseError, table: DeclaredTable | undefined): void {
  const copied = /^COPY ([^,]+),/m.exec(error.where ?? '')?.[1];
  const hidden = [table?.tableName, error.table, copied].flatMap((name) => [...(declared.get(name!)?.hidden ?? [])]);
  if (hidden.length === 0) return;
  const key = /^[^(]*\((.*?)\)=\(/s.exec(error.detail ?? '')?.[1];
  if (key === undefined) error.detail &&= error.detail.replace(/\(.*\)/s, '(hidden)');
  else if (hidden.some((column) => key.includes(column)))
    error.detail = error.detail!.replace(/\)=\(.*\)/s, ')=(hidden)');
  error.where &&= error.where.replace(/((?:^|\n)(?:COPY|JSON)[^:\n]*: |\$\d+ = ).*/s, '$1(hidden)');
}

/** If the error says that a table or column of a class in the statement is missing, adds which class and what to do. */
export function blameClass(error: pg.DatabaseError, text: string, own: DeclaredTable | undefined): void {
  const { code, message, where } = error;
  // The server's `errorMissingRTE` reports a table that the query does not read, which may well exist.
  if ((code !== '42P01' && code !== '42703') || where || error.routine === 'errorMissingRTE') return;
  // The first name in the message is the missing one. Each language has its own quotes, and t.column has none.
  const missing = (/["«»„“]\s?(.+?)\s?["«»“”]/.exec(message) ?? /\.(\S+)/.exec(message))?.[1] ?? '';
  const lacks = ({ tableName, keysByColumn }: DeclaredTable): boolean =>
    code === '42703' ? keysByColumn.has(missing) : `.${missing}`.endsWith(`.${tableName}`);
  const others = [...declared.values()].flatMap(({ classes }) => [...classes.values()]);
  const involved = [own ?? [], others.filter(({ sql }) => sql !== own?.sql && text.includes(sql))].flat();
  const names = involved.filter(lacks).map(({ name }) => name);
  if (names.length === 0) return;
  error.message += `, but ${names.join(' or ')} declares it. Run the migrations, or generate the classes again.`;
}
