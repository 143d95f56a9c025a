import { AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import os from 'node:os';
import path from 'node:path';
import type { REPLEval } from 'node:repl';
import { PassThrough } from 'node:stream';
import { inspect } from 'node:util';
import { abortError } from '../errors.js';
import * as SQL from '../index.js';
import { beginTest } from '../testing/index.js';
import { command } from './command.js';
import { type Exports, loadClasses, noClassesIn } from './load-classes.js';
import { feed } from './piped-input.js';
import { counted, note } from './terminal.js';

type Evaluate = OmitThisParameter<REPLEval>;

/** Shows what a promise resolves to, as if the line had begun with `await`. */
function awaiting(evaluate: Evaluate): Evaluate {
  return (code, context, file, done) =>
    evaluate(code, context, file, (error, result: unknown) => {
      if (!(result instanceof Promise)) return done(error, result);
      result.then(
        (value) => done(null, value),
        (reason) => done((reason || new Error(`Rejected with ${String(reason)}`)) as Error, undefined),
      );
    });
}

/** Resolves to the exit code. */
async function interact(names: Exports, prompt: string, signal: AbortSignal): Promise<number> {
  // Loaded only here, since it turns on domains for the whole process.
  const { start } = await import('node:repl');
  const piped = process.stdin.isTTY ? undefined : new PassThrough();
  const server = start({
    input: piped ?? process.stdin,
    output: process.stdout,
    prompt: piped ? '' : prompt,
    terminal: !piped && process.stdout.isTTY,
    useGlobal: true,
    ignoreUndefined: true,
  });
  Object.assign(server.context, names);
  // Each line runs in this async context, and so on the command's pool, even if the classes connect to another.
  Object.assign(server, { eval: AsyncResource.bind(awaiting(server.eval.bind(server))) });
  process.removeAllListeners('unhandledRejection').on('unhandledRejection', (error) => console.error(inspect(error)));
  signal.addEventListener('abort', () => server.close());
  if (piped) {
    const hasRun = await feed(server, piped);
    if (signal.aborted) throw abortError(signal);
    return hasRun ? 0 : 1;
  }
  server.setupHistory(path.join(os.homedir(), '.pgrecord_history'), () => {});
  await once(server, 'exit');
  return 0;
}

export const consoleCommand = command({
  summary: "Open a Node REPL with SQL and the project's classes",
  help: `Usage: pgrecord console [options]

  --sandbox           Roll back all that pgrecord writes when the console ends
  --out DIR           The folder of the classes (default: that of the project file)`,
  flags: { sandbox: { type: 'boolean' }, out: { type: 'string' } },
  arguments: [0, 0],
  async run({ sandbox, out }, _, { pool, signal }, project) {
    const { name } = await SQL.oneRow<{ name: string }>('SELECT current_database() AS name', [], { signal });
    const test = sandbox ? await beginTest({ pool }) : undefined;
    try {
      const folder = out ?? project.generate?.out;
      const found = folder === undefined ? {} : await loadClasses(folder);
      if (!found) note(noClassesIn(folder!));
      const classes = found ?? {};
      const loaded = `SQL, sql and ${counted(Object.keys(classes).length, 'class', 'classes')} are loaded.`;
      note(sandbox ? `${loaded} This is a sandbox: all writes are rolled back on exit.` : loaded);
      return await interact({ ...classes, SQL, sql: SQL.sql }, `${name}${sandbox ? ' (sandbox)' : ''}> `, signal);
    } finally {
      await test?.rollback();
      // A statement or a subscription that was left running must not keep the console from ending.
      SQL.setDefaultPool(pool);
      await SQL.end({ timeout: 1000 });
    }
  },
});
