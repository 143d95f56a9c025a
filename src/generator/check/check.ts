// `check`: holds classes against a database.
import { types as nodeTypes } from 'node:util';
import type pg from 'pg';
import { checkArity, checkOptions, isList, kindOf } from '../../checks.js';
import { resolve } from '../../connection/route/route.js';
import { TOOL_OPTIONS, type ToolOptions, withToolPool } from '../../connection/route/tool-pool.js';
import { execute } from '../../connection/statement/execute.js';
import { transaction } from '../../connection/transaction/transact.js';
import { isServerError, UsageError } from '../../errors.js';
import { Record } from '../../record/record.js';
import type { Join, RecordClass, Table } from '../../record/table/table.js';
import { numbered, type Sql } from '../../sql/compose.js';
import { readTables } from '../catalog.js';
import { isOfDeclaration, statementOfRelation, statementsOfScope } from './conditions.js';
import { type DeclaredClass, misfitsOf, oidsOf } from './fit.js';
import { foreignKeyOf, missingIndex, readIndexes } from './indexes.js';
import { nearMisses, tableWithoutStaleKeys } from './statics.js';

export type CheckOptions = ToolOptions;

/** Each entry is a sentence that starts with its class, and its field or relation if it has one. */
export interface CheckResult {
  /** What would fail. */
  problems: string[];
  /** What may need attention, or could not be checked. */
  notes: string[];
}

type NamedClass = RecordClass & { readonly name: string };

/** How many statements are under way at once. */
const AT_ONCE = 8;

const messageOf = (error: unknown): string =>
  (error instanceof Error ? error.message : String(error)).replace(/\.?$/, '.');

/** The classes with a table among a list or a module's exports. A base class for others has none. */
export function classesAmong(given: unknown): NamedClass[] {
  const isClass = (value: unknown): value is NamedClass =>
    typeof value === 'function' && value.prototype instanceof Record;
  const values: unknown[] = isClass(given) ? [given] : Object.values(typeof given === 'object' ? (given ?? {}) : {});
  const stray = isList(given) ? given.findIndex((value) => !isClass(value)) : -1;
  if (stray >= 0) throw new UsageError(`check takes record classes, got ${kindOf(values[stray])} at index ${stray}.`);
  const all = [...new Set(values.filter(isClass))];
  const isBase = (one: NamedClass): boolean =>
    !Reflect.get(one, 'table') && (!one.fields || all.some((other) => other.prototype instanceof one));
  return all.filter((one) => !isBase(one));
}

function declarationOf({ name, sql, fields, recordClass }: Table): DeclaredClass {
  const onInsert = Reflect.get(recordClass, 'onInsert') as { [key: string]: unknown } | undefined;
  return {
    name,
    sql,
    isReadOnly: Boolean(Reflect.get(recordClass, 'readOnly')),
    fields: fields.map(({ key, columnName: column, options }) => {
      const isFilled = (options.defaultValue ?? onInsert?.[key]) !== undefined;
      return { ...options, key, column, hasCodec: options.codec !== undefined, isFilled };
    }),
  };
}

class Check {
  readonly problems = new Set<string>();
  readonly notes = new Set<string>();
  /** With those that their relations lead to. */
  private readonly tables = new Set<Table>();
  private readonly joins: Join[] = [];
  /** For the server to judge, each with the tables that it reads. */
  private readonly statements: { label: string; sql: Sql; tables: Table[] }[] = [];

  readClasses(classes: readonly NamedClass[]): void {
    for (const one of classes) {
      for (const note of nearMisses(one)) this.notes.add(note);
      this.attempt(one.name, () => this.tables.add(tableWithoutStaleKeys(one, (text) => this.problems.add(text))));
    }
    for (const table of this.tables) {
      this.readScopes(table);
      for (const key of table.relationKeys) this.attempt(`${table.name}.${key}`, () => this.readRelation(table, key));
    }
  }

  async compare(pool: pg.Pool, signal: AbortSignal | undefined): Promise<void> {
    const settings = { standard_conforming_strings: 'on', jit: 'off' };
    const incomplete = await transaction((conn) => this.compareWithCatalog(conn), {
      pool,
      signal,
      settings,
      readOnly: true,
    });
    const due = this.statements.filter(({ tables }) => !tables.some((table) => incomplete.has(table)));
    async function refusalOf({ label, sql }: (typeof due)[number]): Promise<string[]> {
      const { text, values } = numbered(sql);
      try {
        await execute(resolve(pool), { text, values, signal, prepare: false, replica: false, quiet: true });
        return [];
      } catch (error) {
        // Other classes of errors are about the server, and not about the statement.
        if (!isServerError(error) || !/^(?:0A|2[23]|3F|42)/.test(error.code!)) throw error;
        return [`${label}: the server refuses its SQL: ${messageOf(error)}`];
      }
    }
    for (let at = 0; at < due.length; at += AT_ONCE)
      for (const text of (await Promise.all(due.slice(at, at + AT_ONCE).map(refusalOf))).flat())
        this.problems.add(text);
  }

  /** @param isProblem Says which errors are problems. Any other shows that the work needs a request. */
  private attempt(label: string, work: () => unknown, isProblem: (error: unknown) => boolean = () => true): void {
    try {
      work();
    } catch (error) {
      const message = messageOf(error);
      if (!isProblem(error)) this.notes.add(`${label}: this scope cannot be checked outside a request: ${message}`);
      else if (!this.problems.has(message))
        this.problems.add(/^[^ :]+/.exec(message)?.[0] === label ? message : `${label}: ${message}`);
    }
  }

  private readScopes(table: Table): void {
    for (const scope of table.scopes) {
      const label = `${table.name}.${scope.name}`;
      const isProblem =
        typeof scope.where === 'function' && !nodeTypes.isAsyncFunction(scope.where) ? isOfDeclaration : undefined;
      const add = (write: () => Sql): void =>
        this.attempt(label, () => this.statements.push({ label, sql: write(), tables: [table] }), isProblem);
      this.attempt(label, () => statementsOfScope(table, scope).forEach(add), isProblem);
    }
  }

  private readRelation(table: Table, key: string): void {
    const join = table.requireRelation(key);
    const tables = [table, ...join.hops.map((hop) => hop.table)];
    for (const one of tables) this.tables.add(one);
    this.joins.push(join);
    this.statements.push({ label: join.label, sql: statementOfRelation(table, join), tables });
  }

  /** Gives the classes whose table or one of whose columns is missing. */
  private async compareWithCatalog(conn: pg.ClientBase): Promise<Set<Table>> {
    const own = [...this.tables];
    const declared = own.map(declarationOf);
    const oids = await oidsOf(conn, declared);
    const present = oids.filter((oid) => oid !== null);
    const { tables, types } = await readTables(conn, present);
    const incomplete = new Set<Table>();
    declared.forEach((one, i) => {
      for (const { kind, text } of misfitsOf(
        one,
        tables.find(({ oid }) => oid === oids[i]),
        types,
      )) {
        this.problems.add(text);
        if (kind === 'table' || kind === 'column') incomplete.add(own[i]);
      }
    });
    const indexed = await readIndexes(conn, present);
    const proposed = new Set<string>();
    for (const join of this.joins) {
      const key = foreignKeyOf(join);
      const at = own.findIndex((table) => table === key?.[0].table && !incomplete.has(table));
      const table = indexed.find(({ oid }) => oid === oids[at]);
      const statement = table && missingIndex(key!, table);
      if (statement && proposed.size < proposed.add(statement).size)
        this.notes.add(`${join.label}: its foreign key has no index. ${statement}`);
    }
    return incomplete;
  }
}

/**
 * Holds classes against the database, and changes nothing.
 * @param classes A list, or the exports of a module. The classes that their relations lead to are checked too.
 */
export async function check(classes: object, options: CheckOptions = {}): Promise<CheckResult> {
  checkArity(arguments, 2, 'check');
  checkOptions(options, TOOL_OPTIONS, 'check');
  const all = classesAmong(classes);
  if (all.length === 0) throw new UsageError('There are no classes to check. Give a list, or the exports of a module.');
  const run = new Check();
  run.readClasses(all);
  await withToolPool(options, (pool) => run.compare(pool, options.signal));
  return { problems: [...run.problems], notes: [...run.notes] };
}
