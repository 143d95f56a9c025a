import { fieldsOf, type RawRow } from '../connection/driver/rows.js';
import { unlessAborted } from '../connection/driver/waits.js';
import { streamTyped } from '../connection/raw.js';
import { resolve } from '../connection/route/route.js';
import { UsageError } from '../errors.js';
import { inert } from '../inert.js';
import { split } from '../migrate/sql-files/split.js';
import { SqlFile } from '../migrate/sql-files/sql-file.js';
import { command } from './command.js';
import { csv, type Format, json, ndjson, table } from './formats.js';
import { counted, note, print, withProgress } from './terminal.js';

const FORMATS = { table, json, ndjson, csv };

export const queryCommand = command({
  summary: 'Run one statement and print its rows',
  help: `Usage: pgrecord query "SQL" [options]

  --format FORMAT     table, json, ndjson or csv (default: table on a terminal, else ndjson)
  --verbatim          In CSV, do not put ' before text that a spreadsheet would run as a formula`,
  flags: { format: { type: 'string' }, verbatim: { type: 'boolean' } },
  arguments: [1, 1],
  async run({ format = process.stdout.isTTY ? 'table' : 'ndjson', verbatim = false }, [sql], { pool, signal }) {
    if (!Object.hasOwn(FORMATS, format))
      throw new UsageError(`--format is one of: ${Object.keys(FORMATS).join(', ')}.`);
    const statements = split(SqlFile.of('query', sql));
    if (statements.length !== 1)
      throw new UsageError(`query takes one statement, and got ${statements.length}. For several, use pgrecord run.`);
    let output: Format | undefined;
    let [count, tag] = [0, ''];

    // CSV has no escapes, so a file or a pipe gets each value as it is.
    const show = (text: string): Promise<boolean> => print(process.stdout.isTTY ? inert(text, '\n\t') : text);

    async function printAll(): Promise<void> {
      const statement = { text: statements[0].text, values: [], writes: true, handWritten: true, signal };
      const plan = { route: resolve(pool), statement, onEnd: (ended: string) => (tag = ended) };
      const rows = streamTyped<RawRow>(plan, (columns, typed) => {
        const named = typed.map(({ options }, i) => ({ ...options, name: columns[i].name }));
        if (named.length > 0) output = FORMATS[format as keyof typeof FORMATS](named, verbatim);
        return fieldsOf;
      });
      for await (const batch of rows.batches()) {
        count += batch.length;
        if (output && !(await unlessAborted(show(output.rows(batch)), signal))) return;
      }
      if (output) await show(output.end());
      else note(tag);
    }
    await withProgress(() => counted(count, 'row'), printAll());
  },
});
