// Fits the output of `pg_dump`, which is written for psql and an empty database, to our session and history table.
import { tokenize } from '../../sql/lexer.js';
import { HISTORY_TABLE } from '../../sql/names.js';
import { namesIn } from '../../sql/statements.js';
import type { SqlFile } from './sql-file.js';
import type { ScriptStatement } from './statement.js';

const DUMP =
  /^(?:-- PostgreSQL database dump|\\restrict \w+|SELECT pg_catalog\.set_config\('search_path', '', false\);)$/m;
/** The text is sent as UTF-8, whatever it was. */
const SETS_ENCODING = /^SET client_encoding = '\w+'$/;
/** A server older than 17 does not know this setting, and a newer one needs it to load a large dump. */
const NO_TIMEOUT = 'SET transaction_timeout = 0';
const NO_TIMEOUT_IF_KNOWN = `SELECT pg_catalog.set_config(name, '0', false) AS transaction_timeout
FROM pg_catalog.pg_settings WHERE name = 'transaction_timeout'`;
const ON_HISTORY = new RegExp(
  `^(?:(?:CREATE|ALTER|DROP) (?:TABLE|SEQUENCE) (?:IF EXISTS )?(?:ONLY )?|COPY |INSERT INTO |SELECT pg_catalog\\.setval\\(')` +
    `(?<schema>"(?:[^"]|"")+"|[^\\s."]+)\\."?${HISTORY_TABLE}(?:_id_seq)?(?![\\w$])`,
);

export function isDump({ text }: SqlFile): boolean {
  return DUMP.test(text);
}

/** The schemas may be there already: `public`, and that of the history table. */
export function fitDump(statements: readonly ScriptStatement[]): ScriptStatement[] {
  return statements
    .filter(({ text }) => !SETS_ENCODING.test(text))
    .map((each) => ({
      ...each,
      text:
        NO_TIMEOUT === each.text
          ? NO_TIMEOUT_IF_KNOWN
          : each.text.replace(/^CREATE SCHEMA (?!IF NOT EXISTS )/, '$&IF NOT EXISTS '),
    }));
}

/** Whether a statement of a dump creates or fills the history table of `schema`. */
export function isOnHistory({ text }: ScriptStatement, schema: string): boolean {
  const name = ON_HISTORY.exec(text)?.groups!.schema;
  return name !== undefined && namesIn(name)[0] === schema;
}

/** The migrations that such statements list as applied. */
export async function namesInHistory(statements: readonly ScriptStatement[]): Promise<string[]> {
  const names: string[] = [];
  for (const { text, opening, data } of statements) {
    for await (const piece of data?.read() ?? []) names.push(...(piece.match(/(?<=^\d+\t)[^\t]+/gm) ?? []));
    if (!opening.startsWith('INSERT ')) continue;
    const strings = [...tokenize(text)].filter(({ kind }) => kind === 'string');
    // A row has three: the name, the checksum and the time.
    for (let i = 0; i < strings.length; i += 3) names.push(strings[i].text.slice(1, -1).replaceAll("''", "'"));
  }
  return names;
}
