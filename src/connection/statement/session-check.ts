// Makes sure that the session prints and reads values exactly. The server does not announce every setting that bears
// on that, so those are asked for in the flight of each statement that depends on them.
import { SessionSettingError } from '../../errors.js';
import type { ColumnType } from '../../types/column-types.js';
import type { Parameter } from '../../types/untyped.js';
import { announcedProcessId } from '../driver/client.js';
import { fieldsOf, type RawRow } from '../driver/rows.js';
import type { Request } from '../driver/step.js';
import type { Connection } from '../session/connection.js';
import type { LocalSettings } from '../session/settings.js';
import type { Statement } from './statement.js';

/** Which of a result's values depend on the session's output settings. */
export interface Output {
  readonly dates: boolean;
  /** `'maybe'` where the columns are not known beforehand. */
  readonly floats: boolean | 'maybe';
}

export const PLAIN_OUTPUT: Output = { dates: false, floats: false };

export function outputOf(types: readonly ColumnType[]): Output {
  return {
    dates: types.some((type) => type === 'date' || type === 'timestamp' || type === 'timestamptz'),
    floats: types.some((type) => type === 'real' || type === 'double'),
  };
}

const WANTED = { client_encoding: 'UTF8', DateStyle: 'ISO', extra_float_digits: '1', array_nulls: 'on' };

/** It fails, and so keeps the rest of its flight from running, by casting the name of a wrong setting to a number. */
const CHECK = `SELECT pg_backend_pid(), encoding = 'UTF8' AND style LIKE 'ISO%' AND digits::int > 0, CASE
  WHEN $1 AND encoding <> 'UTF8' THEN '<client_encoding=' || encoding || '>'
  WHEN $2 AND style NOT LIKE 'ISO%' THEN '<DateStyle=' || style || '>'
  WHEN $3 AND digits::int < 1 THEN '<extra_float_digits=' || digits || '>'
  WHEN $4 AND current_setting('array_nulls') = 'off' THEN '<array_nulls=off>' END::int
FROM current_setting('client_encoding') encoding, current_setting('DateStyle') style, current_setting('extra_float_digits') digits`;

export const SHOW_DIGITS: Request<RawRow> = { text: 'SHOW extra_float_digits', values: [], read: fieldsOf };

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
export function checkFor(connection: Connection, statement: Statement<unknown>): Request<RawRow> | undefined {
  const { values, unchecked, output = PLAIN_OUTPUT } = statement;
  if (!values) return undefined;
  const nulls = values.some(hasNullElement);
  if (!nulls && (unchecked || connection.checkedAt === connection.settingChanges)) return undefined;
  const needs = [!unchecked, output.dates, output.floats === true, nulls];
  return { text: CHECK, values: needs.map(String), read: fieldsOf };
}

export function learnProcessId(connection: Connection, processId: string | null): void {
  connection.direct = Number(processId) === announcedProcessId(connection.client);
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

/** Judges a result that has arrived, by what the server said of the session in the same flight. */
export function checkOutput(connection: Connection, { floats }: Output): void {
  if (connection.encoding !== 'UTF8') throw wrongSetting('client_encoding', connection.encoding);
  if (floats === true && connection.floatDigits < 1)
    throw wrongSetting('extra_float_digits', String(connection.floatDigits));
}
