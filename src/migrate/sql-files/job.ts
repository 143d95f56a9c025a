// `runJob`: a SQL file or a module, on one connection, with retries.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { checkArity, checkCount, checkOptions, checkSignal, isList, kindOf } from '../../checks.js';
import { unlessAborted } from '../../connection/driver/waits.js';
import { resolve } from '../../connection/route/route.js';
import { joinedTransaction, TOOL_OPTIONS, type ToolOptions, withToolPool } from '../../connection/route/tool-pool.js';
import { connected } from '../../connection/transaction/blocks.js';
import { backOff, isRetryable, serverErrorIn, transaction } from '../../connection/transaction/transact.js';
import { SqlFileError, UsageError } from '../../errors.js';
import { type Bound, type Params, readJobFile, runBound, type StatementResult } from './job-file.js';
import { keepingSettings, moduleFunction } from './script.js';
import { mayCommit } from './transaction-control.js';

export interface JobOptions extends ToolOptions {
  /** A value for each `:name` in a SQL file. A module gets them all. */
  params?: Params | undefined;
  /** Runs the whole job in one transaction. */
  transaction?: boolean | undefined;
  /** How often to repeat after a serialization failure or deadlock: the whole transaction, or else the statement. */
  retries?: number | undefined;
  /** Further SQLSTATEs to repeat after. */
  retryOn?: readonly string[] | undefined;
  /** The milliseconds before each repeat; a short, random and growing time by default. */
  wait?: number | undefined;
  /** Called as each statement of a file ends, and again if it is repeated. */
  onStatement?: ((result: StatementResult) => void) | undefined;
  /** Gets what a module passes to `table`; `console.table` by default. */
  onTable?: ((rows: object[]) => void) | undefined;
}

/** What the function `run` of a job's module gets. */
export interface JobContext {
  readonly params: Params;
  /** Runs a SQL file, with the job's own parameters unless others are given. A path starts at the module's folder. */
  file(this: void, path: string, params?: Params): Promise<StatementResult[]>;
  /** Prints records or plain rows. */
  table(this: void, rows: Iterable<object>): void;
}

type Work = (conn: pg.PoolClient) => Promise<StatementResult[]>;

/** Like a routine, these can commit part of their work before they fail. */
const WORKS_IN_STAGES = /^(?:VACUUM|CLUSTER|REINDEX) |\bCONCURRENTLY\b/i;

function checkRetries({ retries = 0, retryOn = [], wait }: JobOptions): void {
  checkCount(retries, 'retries');
  if (wait !== undefined) checkCount(wait, 'wait');
  if (!isList(retryOn) || !retryOn.every((code) => typeof code === 'string' && /^[\dA-Z]{5}$/i.test(code)))
    throw new UsageError('A SQLSTATE to retry on has five letters or digits, as 55P03 has.');
  if (retries === 0 && (retryOn.length > 0 || wait !== undefined))
    throw new UsageError('Nothing is repeated without a number of retries. Add --retries N, or retries.');
}

async function retrying<T>(
  { retries = 0, retryOn = [], wait, signal }: JobOptions,
  work: () => Promise<T>,
): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      const isListed = retryOn.some((code) => code.toUpperCase() === serverErrorIn(error)?.code);
      if (attempt >= retries || !(isListed || isRetryable(error))) throw error;
      await (wait === undefined ? backOff(attempt) : sleep(wait, undefined, { signal }).catch(() => {}));
      checkSignal(signal);
    }
  }
}

async function runStatements(
  conn: pg.ClientBase,
  statements: readonly Bound[],
  options: JobOptions,
): Promise<StatementResult[]> {
  const isIdle = (): boolean => conn.getTransactionStatus() === 'I';
  const wasIdle = isIdle();
  const results = [];
  for (const statement of statements) {
    const run = (): Promise<StatementResult> => runBound(conn, statement, options.signal);
    const standsAlone = isIdle() && !mayCommit(statement) && !WORKS_IN_STAGES.test(statement.opening + statement.text);
    const result = await (standsAlone ? retrying(options, run) : run());
    options.onStatement?.(result);
    results.push(result);
  }
  if (!wasIdle || isIdle()) return results;
  throw new SqlFileError(statements[0].file, undefined, 'its last transaction has no COMMIT, and was rolled back.');
}

async function loadSql(file: string, options: JobOptions, inTransaction: boolean): Promise<Work> {
  const { params = {} } = options;
  const statements = await readJobFile(file, params, inTransaction);
  const unused = Object.keys(params).filter((name) => !statements.some(({ names }) => names.includes(name)));
  if (unused.length > 0) throw new SqlFileError(file, undefined, `it has no parameter :${unused.join(', :')}.`);
  return (conn) => runStatements(conn, statements, options);
}

async function loadModule(module: string, options: JobOptions): Promise<Work> {
  if (!fs.existsSync(module)) throw new SqlFileError(module, undefined, 'there is no such file.');
  const run = await moduleFunction<JobContext>(module, 'run');
  if (!run) throw new SqlFileError(module, undefined, 'the module does not export a function run.');
  const { params = {}, signal, onTable = console.table } = options;
  return async (conn) => {
    const results: StatementResult[] = [];
    async function file(name: string, own = params): Promise<StatementResult[]> {
      const beside = path.isAbsolute(name) ? name : path.join(path.dirname(module), name);
      const found = fs.existsSync(beside) || !fs.existsSync(name) ? beside : name;
      const statements = await readJobFile(found, own, resolve(conn).block?.undoLog !== undefined);
      // A block of its own, so that files which run side by side do not mix their statements.
      const ran = await connected(() => runStatements(conn, statements, options), { conn });
      for (const result of ran) results.push(result);
      return ran;
    }
    function table(rows: Iterable<object>): void {
      if (typeof rows !== 'object' || !rows?.[Symbol.iterator])
        throw new UsageError(`table takes a list of rows, got ${kindOf(rows)}.`);
      // A record's JSON leaves its private fields out.
      onTable(Array.from(rows, (row: { toJSON?: () => object }) => row?.toJSON?.() ?? row));
    }
    const running = run({ params, file, table });
    await (signal ? unlessAborted(running, signal) : running);
    return results;
  };
}

/**
 * Runs a SQL file statement by statement on one connection, stopping at the first failure, or calls the function `run`
 * of a module there. Returns the results of the statements of SQL files.
 */
export async function runJob(file: string, options: JobOptions = {}): Promise<StatementResult[]> {
  checkArity(arguments, 2, 'runJob');
  checkOptions(
    options,
    [...TOOL_OPTIONS, 'params', 'transaction', 'retries', 'retryOn', 'wait', 'onStatement', 'onTable'],
    'runJob',
  );
  checkRetries(options);
  const { signal } = options;
  const joined = joinedTransaction(options);
  const isModule = /\.[cm]?[jt]s$/i.test(file);
  const work = await (isModule
    ? loadModule(file, options)
    : loadSql(file, options, options.transaction || joined !== undefined));
  if (joined)
    return await transaction((conn) => keepingSettings(conn, () => work(conn)), { pool: options.pool, signal });
  return await withToolPool(options, (pool) => {
    const block = { pool, autoDestroyConn: true };
    return options.transaction
      ? retrying(options, () => transaction(work, { ...block, signal }))
      : connected(work, block);
  });
}
