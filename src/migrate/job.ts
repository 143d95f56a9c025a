import type pg from 'pg';
import { checkArity, checkCount, checkOptions } from '../checks.js';
import { fieldsOf } from '../connection/driver/rows.js';
import { joinedTransaction, TOOL_OPTIONS, type ToolOptions, withToolPool } from '../connection/session/tool-pool.js';
import { connected } from '../connection/transaction/blocks.js';
import { backOff, isRetryable, transaction } from '../connection/transaction/transaction.js';
import { SqlFileError } from '../errors.js';
import { encodeUntyped, type Parameter } from '../types/untyped.js';
import { Marks } from './marks.js';
import { numberParameters } from './named-parameters.js';
import { runStatement } from './run-statement.js';
import { keepingSettings } from './script.js';
import { type ScriptStatement, split, withoutTransactionControl } from './split.js';
import { SqlFile } from './sql-file.js';

export interface StatementResult {
  /** As written in the file. */
  text: string;
  line: number;
  /** In milliseconds. */
  duration: number;
  /** The server's command tag, such as `UPDATE 3`. */
  tag: string;
  columns: string[];
  /** In PostgreSQL's text form. */
  rows: (string | null)[][];
}

export interface JobOptions extends ToolOptions {
  /** A value for each `:name` in the file. */
  params?: { readonly [name: string]: unknown };
  /** Runs the whole file in one transaction. */
  transaction?: boolean;
  /** How often to repeat after a serialization failure or deadlock: the whole transaction, or else the statement. */
  retries?: number;
  /** Called as each statement ends, and again if it is repeated. */
  onStatement?: (result: StatementResult) => void;
}

interface Bound extends ScriptStatement {
  names: string[];
  request: { text: string; values: Parameter[] | undefined };
}

/** These can commit part of their work before they fail. */
const COMMITS_INSIDE = /^(?:CALL|DO|VACUUM|CLUSTER|REINDEX) |\bCONCURRENTLY\b/i;

function bind(
  file: string,
  statements: readonly ScriptStatement[],
  params: NonNullable<JobOptions['params']>,
): Bound[] {
  const unused = new Set(Object.keys(params));
  const bound = statements.map((statement) => {
    const { text, names } = numberParameters(statement.text);
    const values = names.map((name, i) => {
      if (!Object.hasOwn(params, name))
        throw new SqlFileError(file, statement.line, `the parameter :${name} has no value.`);
      unused.delete(name);
      return encodeUntyped(params[name], i + 1);
    });
    return { ...statement, names, request: { text, values: values.length > 0 ? values : undefined } };
  });
  if (unused.size > 0) throw new SqlFileError(file, undefined, `it has no parameter :${[...unused].join(', :')}.`);
  return bound;
}

/** Runs a SQL file statement by statement on one connection, stopping at the first failure. */
export async function runJob(file: string, options: JobOptions = {}): Promise<StatementResult[]> {
  checkArity(arguments, 2, 'runJob');
  checkOptions(options, [...TOOL_OPTIONS, 'params', 'transaction', 'retries', 'onStatement'], 'runJob');
  const { signal } = options;
  const retries = checkCount(options.retries ?? 0, 'retries');
  const joined = joinedTransaction(options);
  const inTransaction = options.transaction || joined !== undefined;
  const sql = await SqlFile.read(file);
  new Marks(sql).refuseDown();
  const written = split(sql);
  const statements = bind(
    file,
    inTransaction ? withoutTransactionControl(written, sql) : written,
    options.params ?? {},
  );

  async function runOne(
    conn: pg.ClientBase,
    { text, line, opening, data, names, request }: Bound,
  ): Promise<StatementResult> {
    const standsAlone = conn.getTransactionStatus() === 'I' && !COMMITS_INSIDE.test(opening + text);
    for (let attempt = 0; ; attempt++) {
      const started = performance.now();
      try {
        const { tag, columns, rows } = await runStatement(
          conn,
          { ...request, read: fieldsOf, describe: true },
          { file, line, data },
          signal,
        );
        return {
          text,
          line,
          duration: performance.now() - started,
          tag,
          columns: columns.map(({ name }) => name),
          rows,
        };
      } catch (error) {
        // The server speaks of parameters by number.
        if (error instanceof SqlFileError && names.length > 0)
          error.message = error.message.replace(/\$(\d+)/g, (token, n: string) =>
            names[Number(n) - 1] ? `:${names[Number(n) - 1]}` : token,
          );
        if (attempt >= retries || !standsAlone || !isRetryable(error)) throw error;
        await backOff(attempt);
      }
    }
  }

  async function runAll(conn: pg.ClientBase): Promise<StatementResult[]> {
    const results = [];
    for (const statement of statements) {
      const result = await runOne(conn, statement);
      options.onStatement?.(result);
      results.push(result);
    }
    if (inTransaction || conn.getTransactionStatus() === 'I') return results;
    throw new SqlFileError(file, undefined, 'its last transaction has no COMMIT, and was rolled back.');
  }

  if (joined) {
    const keeping = (conn: pg.PoolClient): Promise<StatementResult[]> => keepingSettings(conn, () => runAll(conn));
    return await transaction(keeping, { pool: options.pool, signal });
  }
  return await withToolPool(options, (pool) => {
    const block = { pool, autoDestroyConn: true };
    return options.transaction ? transaction(runAll, { ...block, retries, signal }) : connected(runAll, block);
  });
}
