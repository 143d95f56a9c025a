import type pg from 'pg';
import { checkArity, checkOptions } from '../checks.js';
import { currentContext } from '../connection/session/context.js';
import { joinedTransaction, TOOL_OPTIONS, type ToolOptions, withToolPool } from '../connection/session/tool-pool.js';
import { transaction } from '../connection/transaction/transaction.js';
import { SqlFileError } from '../errors.js';
import { refuseDown } from './directives.js';
import { readText } from './read-text.js';
import {
  keepingSettings,
  listScripts,
  moduleStep,
  resetSession,
  type ScriptFile,
  sqlStep,
  type Step,
} from './script.js';

export interface SeedOptions extends ToolOptions {
  /** `seeds` by default. */
  dir?: string;
}

async function load({ path, isSql }: ScriptFile): Promise<Step | undefined> {
  if (isSql) return sqlStep(path, refuseDown(path, await readText(path)), 1, true);
  const step = await moduleStep(path, 'seed');
  if (!step) throw new SqlFileError(path, undefined, 'the module does not export a function seed.');
  return step;
}

/** Runs the folder's SQL files and modules in order, all in one transaction, and returns their names. */
export async function seed(options: SeedOptions = {}): Promise<string[]> {
  checkArity(arguments, 1, 'seed');
  checkOptions(options, [...TOOL_OPTIONS, 'dir'], 'seed');
  const { dir = 'seeds', signal } = options;
  const files = await listScripts(dir);
  const steps: (Step | undefined)[] = [];
  for (const file of files) steps.push(await load(file));
  const joined = joinedTransaction(options);
  const runAll = async (conn: pg.PoolClient): Promise<void> => {
    for (const step of steps) {
      const run = async (): Promise<void> => await step?.(conn, signal);
      await (joined || currentContext().settings ? keepingSettings(conn, run) : run().then(() => resetSession(conn)));
    }
  };
  if (joined) await transaction(runAll, { pool: options.pool, signal });
  else await withToolPool(options, (pool) => transaction(runAll, { pool, signal, autoDestroyConn: true }));
  return files.map(({ name }) => name);
}
