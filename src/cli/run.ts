import { inspect } from 'node:util';
import { isList, isPlainObject, type PlainObject } from '../checks.js';
import { SqlFileError, UsageError } from '../errors.js';
import { runJob, type StatementResult } from '../migrate/index.js';
import { inert } from '../inert.js';
import { command } from './command.js';
import { table } from './formats.js';
import { counted, print, withProgress } from './terminal.js';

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

function cellOf(value: unknown): string | null {
  if (value === null || value === undefined) return value === null ? null : '';
  if (typeof value === 'string') return value;
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  return typeof value === 'bigint' ? String(value) : inspect(value, { breakLength: Infinity, compact: true, depth: 5 });
}

function showRows(given: readonly unknown[]): string {
  const rows = given.map((row) => (isPlainObject(row) || isList(row) ? (row as PlainObject) : { value: row }));
  const names = [...new Set(rows.flatMap((row) => Object.keys(row)))];
  const output = table(names.map((name) => ({ name })));
  return `${output.rows(rows.map((row) => names.map((name) => cellOf(row[name]))))}${output.end().trimStart()}\n`;
}

export const runCommand = command({
  summary: 'Run a SQL file statement by statement, or a module',
  help: `Usage: pgrecord run FILE.sql | FILE.ts | FILE.js [options]

  --param name=value  Bind :name in the file; repeatable
  --transaction       Run the whole file in one transaction
  --retries N         After a serialization failure or deadlock, repeat the transaction,
                      or else the statement if nothing of it can have been committed
  --retry-on CODE     Repeat after this SQLSTATE too; repeatable
  --wait MS           The time before each repeat`,
  flags: {
    param: { type: 'string', multiple: true },
    transaction: { type: 'boolean' },
    retries: { type: 'string' },
    'retry-on': { type: 'string', multiple: true },
    wait: { type: 'string' },
  },
  arguments: [1, 1],
  async run({ param = [], transaction, retries = '0', 'retry-on': retryOn, wait }, [file], connection) {
    let finished = 0;
    const onStatement = (result: StatementResult): void => {
      finished++;
      void print(show(result));
    };
    const onTable = (rows: object[]): void => void print(showRows(rows));
    const repeats = { retries: Number(retries), retryOn, wait: wait === undefined ? undefined : Number(wait || NaN) };
    const options = { ...connection, ...repeats, transaction, onStatement, onTable, params: parseParams(param) };
    await withProgress(() => `${counted(finished, 'statement')} done`, runJob(file, options)).catch(
      (error: unknown) => {
        if (transaction && finished > 0 && error instanceof SqlFileError) error.message += ' (All was rolled back.)';
        throw error;
      },
    );
  },
});
