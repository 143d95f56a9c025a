import { SqlFileError, UsageError } from '../errors.js';
import { runJob, type StatementResult } from '../migrate/index.js';
import { command } from './command.js';
import { table } from './formats.js';
import { counted, inert, print, withProgress } from './terminal.js';

function parseParams(pairs: readonly string[]): { [name: string]: string } {
  const entries = pairs.map((pair) => {
    const match = /^([^=]+)=(.*)$/s.exec(pair);
    if (!match) throw new UsageError('--param takes name=value.');
    return [match[1], match[2]] as const;
  });
  const params = Object.fromEntries(entries);
  if (Object.keys(params).length < entries.length) throw new UsageError('A --param name is given twice.');
  return params;
}

function show({ text, tag, duration, columns, rows }: StatementResult): string {
  const output = table(columns.map((name) => ({ name })));
  const statement = text.split('\n').map((line) => inert(line.replaceAll('\t', '  ')));
  return `${statement.join('\n')};\n${columns.length > 0 ? output.rows(rows) + output.end() : ''}-- ${tag}, ${duration.toFixed(1)} ms\n\n`;
}

export const runCommand = command({
  summary: 'Run a SQL file statement by statement',
  help: `Usage: pgrecord run FILE.sql [options]

  --param name=value  Bind :name in the file; repeatable
  --transaction       Run the whole file in one transaction
  --retries N         After a serialization failure or deadlock, repeat the transaction,
                      or else the statement if nothing of it can have been committed`,
  flags: { param: { type: 'string', multiple: true }, transaction: { type: 'boolean' }, retries: { type: 'string' } },
  arguments: [1, 1],
  async run({ param = [], transaction, retries = '0' }, [file], connection) {
    let finished = 0;
    const onStatement = (result: StatementResult): void => {
      finished++;
      void print(show(result));
    };
    const options = { ...connection, transaction, onStatement, params: parseParams(param), retries: Number(retries) };
    await withProgress(() => `${counted(finished, 'statement')} done`, runJob(file, options)).catch(
      (error: unknown) => {
        if (transaction && finished > 0 && error instanceof SqlFileError) error.message += ' (All was rolled back.)';
        throw error;
      },
    );
  },
});
