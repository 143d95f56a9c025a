// Makes sure that the session prints and reads values exactly. The server does not announce changes to all the settings
// involved, so a statement that depends on them has a check in its batch.
import { SessionSettingError, UsageError } from '../../errors.js';
import type { Parameter } from '../../types/untyped.js';
import type { LocalSettings } from '../context/local-settings.js';
import type { Request } from '../driver/command.js';
import { backendKeyOf } from '../driver/internals.js';
import { fieldsOf, keepRow, type RawRow, type ServerRow, splitLast } from '../driver/rows.js';
import { IS_CITUS, learnEngine } from '../pool/citus.js';
import type { Connection } from '../session/connection.js';
import { FLOAT_SAMPLE, type Output, PLAIN_OUTPUT } from './output.js';
import type { SessionUse } from './statement.js';

const WANTED = { client_encoding: 'UTF8', DateStyle: 'ISO', extra_float_digits: '1', array_nulls: 'on' };

/**
 * Checks the settings that `$1` to `$4` ask for. If one is wrong, the query casts its name to a number, which fails and
 * so keeps the rest of the batch from running.
 */
const CHECK = `SELECT pg_backend_pid(), encoding = 'UTF8' AND style LIKE 'ISO%' AND digits::int > 0, ${IS_CITUS}, CASE
  WHEN $1 AND encoding <> 'UTF8' THEN '<client_encoding=' || encoding || '>'
  WHEN $2 AND style NOT LIKE 'ISO%' THEN '<DateStyle=' || style || '>'
  WHEN $3 AND digits::int < 1 THEN '<extra_float_digits=' || digits || '>'
  WHEN $4 AND current_setting('array_nulls') = 'off' THEN '<array_nulls=off>' END::int
FROM current_setting('client_encoding') encoding, current_setting('DateStyle') style, current_setting('extra_float_digits') digits`;

export const SELECT_SAMPLE: Request<ServerRow> = { text: `SELECT ${FLOAT_SAMPLE}`, values: [], read: keepRow };

/** Whether a value in text form may hold an array with a NULL in it. */
export function hasNullElement(value: Parameter): boolean {
  if (typeof value !== 'string') return false;
  const first = value[0];
  return (first === '{' || first === '[' || first === '(') && /[{,]NULL[,}]/.test(value);
}

export function bearsOnValues(settings: LocalSettings | undefined): boolean {
  return settings !== undefined && Object.keys(WANTED).some((name) => settings.has(name.toLowerCase()));
}

/** The check that has to pass before a statement runs, if any. */
export function checkFor(connection: Connection, statement: SessionUse): Request<RawRow> | undefined {
  const { values, unchecked, output = PLAIN_OUTPUT } = statement;
  if (!values) return undefined;
  const nulls = values.some(hasNullElement);
  if (!nulls && (unchecked || connection.session.checkedAt === connection.session.settingChanges)) return undefined;
  const needs = [!unchecked, output.dates, output.floats === true, nulls];
  return { text: CHECK, values: needs.map(String), read: fieldsOf };
}

export function learnProcessId(connection: Connection, processId: string | null): void {
  connection.session.direct = Number(processId) === backendKeyOf(connection.client).processId;
}

/**
 * Takes note of what a check found.
 * @param settingChanges That of the session when the check was sent.
 */
export function learnFromCheck(
  connection: Connection,
  [processId, isAllRight, isCitus]: RawRow,
  settingChanges: number,
): void {
  learnEngine(connection, isCitus === 't');
  learnProcessId(connection, processId);
  if (isAllRight === 't') connection.session.checkedAt = settingChanges;
}

/** With `extra_float_digits = 0`, a third is printed as `0.` and 15 digits. */
const SHORTENED_SAMPLE_LENGTH = 17;

/** Takes note of how the session prints floats, from a row that ends with `FLOAT_SAMPLE`. Gives the rest of the row. */
export function learnFromSample({ session }: Connection, row: ServerRow): ServerRow {
  const parts = splitLast(row);
  session.floatDigits = parts[1].length - SHORTENED_SAMPLE_LENGTH;
  if (session.floatDigits < 1) session.settingChanges++;
  return parts[0];
}

export function wrongSetting(name: keyof typeof WANTED, value: string): SessionSettingError {
  return new SessionSettingError(
    `The session has ${name} = '${value}', so values cannot pass exactly. ` +
      `Set it to ${WANTED[name]}, for example with options: '-c ${name}=${WANTED[name]}' in the pool config.`,
  );
}

/** The error for a check that failed because of a setting. */
export function checkFailure({ message }: Error): SessionSettingError | undefined {
  const match = /<(\w+)=([^>]*)>/.exec(message);
  return match ? wrongSetting(match[1] as keyof typeof WANTED, match[2]) : undefined;
}

/** Throws if the session's settings, as the server reported them in the same batch, make a result inexact. */
export function checkOutput({ session }: Connection, { floats }: Output, floatDigits = session.floatDigits): void {
  if (session.encoding !== 'UTF8') throw wrongSetting('client_encoding', session.encoding);
  if (floats === true && floatDigits < 1) throw wrongSetting('extra_float_digits', String(floatDigits));
}

const OTHER_SERVER = 'a statement went to a server that lacks the settings';
const FIND_MARK = `SELECT coalesce(nullif(current_setting('pgrecord.has_settings', true), ''), '${OTHER_SERVER}')::boolean`;

/**
 * A load-balancing proxy may send a transaction's settings to one server and its statements to another. The first query
 * here sets a mark, and is routed as settings are. The other two are routed as a read and as a write, and fail if the
 * mark is missing. A connection sends all three along with its settings until they have passed once.
 */
export const SAME_SERVER = [
  "SELECT set_config('pgrecord.has_settings', 'on', true)",
  FIND_MARK,
  `/*NO LOAD BALANCE*/ ${FIND_MARK}`,
];

export function otherServerError(error: Error): UsageError | undefined {
  if (!error.message.includes(OTHER_SERVER)) return undefined;
  return new UsageError(
    'The proxy in front of the server sends the work of a transaction to another server than its settings, so ' +
      'nothing was run. In Pgpool-II, leave disable_load_balance_on_write on, and set_config a writing function.',
  );
}
