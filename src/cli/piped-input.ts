// Runs the lines that are piped into the console.
import readline from 'node:readline';
import type { REPLEval, REPLServer } from 'node:repl';
import type { Writable } from 'node:stream';
import { UsageError } from '../errors.js';

/**
 * Gives the REPL each line of stdin once it has finished the one before. It would not wait for an `await`.
 * Resolves to false at the first error, which the REPL has shown, since later lines may rely on the one that failed.
 * @throws UsageError if some of the input, up to any `.exit`, was not run
 */
export async function feed(server: REPLServer, input: Writable): Promise<boolean> {
  const { Recoverable } = await import('node:repl');
  const evaluate = server.eval.bind(server);
  let [number, isEvaluated, hasFailed, hasExited] = [0, false, false, false];
  /** The line on which the statement starts that is not complete yet. */
  let open: number | undefined;
  const watching: REPLEval = (code, context, file, done) => {
    isEvaluated = true;
    const start = open ?? number;
    open = undefined;
    evaluate(code, context, file, (error, result) => {
      if (error instanceof Recoverable) open = start;
      else if (error) hasFailed = true;
      done(error, result);
    });
  };
  let onReady = (): void => {};
  const lines = readline.createInterface({ input: process.stdin });
  Object.assign(server, { eval: watching, displayPrompt: () => onReady() }).on('exit', () => {
    hasExited = true;
    onReady();
    lines.close();
  });
  const notRun = (line: number, reason: string): Error => new UsageError(`Line ${line} was not run: ${reason}.`);
  try {
    for await (const line of lines) {
      number++;
      isEvaluated = false;
      await new Promise<void>((resolve) => {
        onReady = resolve;
        input.write(`${line}\n`);
      });
      if (hasFailed || server.context._error !== undefined) return false;
      const command = isEvaluated ? undefined : /^\s*\.(\S*)/.exec(line)?.[1];
      if (command !== undefined && !server.commands[command])
        throw notRun(number, 'a line that starts with a dot is a command of the REPL. Put the dot on the line before');
      if (command === 'load') throw notRun(number, 'its file could not be loaded');
      if (hasExited || (command !== undefined && open !== undefined)) break;
    }
    if (open !== undefined) throw notRun(open, 'the statement that starts there never ends');
    return true;
  } finally {
    input.end();
  }
}
