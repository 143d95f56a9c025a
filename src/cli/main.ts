import { KEEPER, keepScratch } from '../deploy/scratch.js';
import { isServerError } from '../errors.js';
// From the entry point, so that the build moves the whole core into shared chunks. That leaves index.cjs small, which
// matters because Node scans it for export names on every `import`.
import { AbortError, UsageError } from '../index.js';
import { suggestion } from '../suggest.js';
import { checkCommand } from './check.js';
import type { CliCommand } from './command.js';
import { consoleCommand } from './console.js';
import { diagramCommand } from './diagram.js';
import { generateCommand } from './generate.js';
import { initCommand } from './init.js';
import { migrateCommand } from './migrate.js';
import { queryCommand } from './query.js';
import { runCommand } from './run.js';
import { seedCommand } from './seed.js';
import { note, outputError, print } from './terminal.js';

const commands = new Map<string, CliCommand>([
  ['init', initCommand],
  ['generate', generateCommand],
  ['check', checkCommand],
  ['diagram', diagramCommand],
  ['migrate', migrateCommand],
  ['seed', seedCommand],
  ['run', runCommand],
  ['query', queryCommand],
  ['console', consoleCommand],
]);

const HELP = `Usage: pgrecord COMMAND [options]

${Array.from(commands, ([name, { summary }]) => `  ${name.padEnd(10)}${summary}`).join('\n')}

Each command has --help. pgrecord --version prints the version.
`;

const INTERRUPTED = 130;
const GRACE_MS = 2000;

function causeOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  if (message === 'Invalid URL')
    return 'The database URL is invalid. Characters such as # in a password must be percent-encoded.';
  const hint = isServerError(error) && error.hint ? ` HINT: ${error.hint}` : '';
  // A URL that was passed in the wrong place comes back in some messages.
  return (message + hint).replace(/(:\/\/[^:/\s]*):\S*@/g, '$1:***@').replace(/\s*\n\s*/g, ' ');
}

async function run([name, ...args]: string[], version: string): Promise<number> {
  const interrupt = new AbortController();
  // Once each: a second Ctrl-C ends the process without waiting.
  process.once('SIGINT', () => interrupt.abort()).once('SIGTERM', () => interrupt.abort());
  try {
    if (name === 'help' && commands.has(args[0])) return await commands.get(args[0])!.run(['--help'], interrupt.signal);
    if (name === undefined || ['--help', '-h', 'help'].includes(name)) {
      await print(HELP);
      return name === undefined ? 1 : 0;
    }
    if (name === '--version' || name === '-v') return await print(`${version}\n`).then(() => 0);
    if (name === KEEPER) return await keepScratch().then(() => 0);
    const command = commands.get(name);
    if (!command) {
      const near = suggestion(name, [...commands.keys(), 'help', '--help', '--version']);
      throw new UsageError(`There is no command "${name}". See pgrecord --help.${near}`);
    }
    const code = await command.run(args, interrupt.signal);
    if (outputError()) throw outputError()!;
    return code;
  } catch (error) {
    note(`pgrecord: ${error instanceof AbortError ? 'Interrupted.' : causeOf(error)}`);
    return error instanceof AbortError ? INTERRUPTED : 1;
  }
}

/** Runs a command line and ends the process, which a pool or timer that a migration left behind would keep alive. */
export async function main(args: string[], version: string): Promise<void> {
  process.on('unhandledRejection', (error) => {
    note(`pgrecord: A call that nothing awaited failed: ${causeOf(error)}`);
    process.exit(1);
  });
  const code = await run(args, version);
  const flush = (stream: NodeJS.WriteStream): Promise<unknown> => new Promise((done) => stream.write('', done));
  await Promise.all([flush(process.stderr), code !== INTERRUPTED && flush(process.stdout)]);
  if (code !== 0) process.exit(code);
  // Not at once, so that a call which nothing awaited can still show as a failure.
  setTimeout(() => {
    note('pgrecord: Stopping a pool, timer or call that a file left running.');
    process.exit();
  }, GRACE_MS).unref();
}
