import type pg from 'pg';
import { checkArity, checkOptions } from '../../checks.js';
import { currentContext } from '../../connection/context/context.js';
import { joinedTransaction, TOOL_OPTIONS, type ToolOptions, withToolPool } from '../../connection/route/tool-pool.js';
import { transaction } from '../../connection/transaction/transact.js';
import { SqlFileError } from '../../errors.js';
import { areCounterparts, isUndoName } from '../other-tools/undo-names.js';
import { isDump, isOnHistory } from './dump.js';
import { entriesOf, inOrder, type ScriptFile, toScript } from './folder.js';
import { Marks } from './marks.js';
import { keepingSettings, moduleFunction, resetSession, sqlStep, type Step } from './script.js';
import { split } from './split.js';
import { SqlFile } from './sql-file.js';
import { withoutTransactionControl } from './transaction-control.js';

export interface SeedOptions extends ToolOptions {
  /** `seeds` by default. */
  dir?: string | undefined;
}

async function loadSql({ path, name }: ScriptFile, all: readonly ScriptFile[]): Promise<Step> {
  if (isUndoName(name) || all.some((other) => areCounterparts(other.name, name)))
    throw new SqlFileError(
      path,
      undefined,
      'its name is that of an undo script. Move it out of this folder, or rename it.',
    );
  const sql = await SqlFile.read(path);
  new Marks(sql).refuseDown();
  const hasHistory = isDump(sql);
  const statements = split(sql).filter((statement) => !hasHistory || !isOnHistory(statement, 'public'));
  return sqlStep(sql.path, withoutTransactionControl(statements, sql));
}

async function loadModule({ path }: ScriptFile): Promise<Step> {
  const step = await moduleFunction(path, 'seed');
  if (!step) throw new SqlFileError(path, undefined, 'the module does not export a function seed.');
  return step;
}

/** Runs the folder's SQL files and modules in order, all in one transaction, and returns their names. */
export async function seed(options: SeedOptions = {}): Promise<string[]> {
  checkArity(arguments, 1, 'seed');
  checkOptions(options, [...TOOL_OPTIONS, 'dir'], 'seed');
  const { dir = 'seeds', signal } = options;
  const files = entriesOf(dir)
    .flatMap((entry) => toScript(dir, entry) ?? [])
    .sort(inOrder);
  const steps: Step[] = [];
  for (const file of files) steps.push(await (file.isSql ? loadSql(file, files) : loadModule(file)));
  const joined = joinedTransaction(options);
  const runAll = async (conn: pg.PoolClient): Promise<void> => {
    for (const step of steps) {
      const run = (): Promise<void> => step(conn, signal);
      await (joined || currentContext().settings ? keepingSettings(conn, run) : run().then(() => resetSession(conn)));
    }
  };
  if (joined) await transaction(runAll, { pool: options.pool, signal });
  else await withToolPool(options, (pool) => transaction(runAll, { pool, signal, autoDestroyConn: true }));
  return files.map(({ name }) => name);
}
