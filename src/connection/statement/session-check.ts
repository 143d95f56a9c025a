import { SessionSettingError } from '../../errors.js';
import type { ColumnType } from '../../types/column-types.js';
import { announcedProcessId } from '../driver/client.js';
import { submit } from '../driver/exchange.js';
import { fieldsOf, type ServerRow } from '../driver/rows.js';
import type { Connection } from '../session/connection.js';
import { UNPREPARED } from './prepared.js';

/** Which of a result's values depend on the session's output settings. */
export interface Output {
  readonly dates: boolean;
  readonly floats: boolean;
}

export const PLAIN_OUTPUT: Output = { dates: false, floats: false };

export function outputOf(types: readonly ColumnType[]): Output {
  return {
    dates: types.some((type) => type === 'date' || type === 'timestamp' || type === 'timestamptz'),
    floats: types.some((type) => type === 'real' || type === 'double'),
  };
}

const PROBE = {
  text: "SELECT pg_backend_pid(), current_setting('extra_float_digits'), current_setting('DateStyle'), current_setting('client_encoding')",
  read: (row: ServerRow) => fieldsOf(row) as string[],
};

/** A low `floatDigits` is asked for again, since it may have come from a SET LOCAL that has lapsed. */
export function needsProbe(connection: Connection, output: Output): boolean {
  return connection.direct === undefined || (output.floats && (connection.floatDigits ?? 0) < 1);
}

/** Learns whether a pooler is in the way, and how the session prints values. */
export async function probe(connection: Connection): Promise<void> {
  const [[processId, floatDigits, dateStyle, encoding]] = (await submit(connection.client, PROBE, UNPREPARED)).rows;
  connection.direct = Number(processId) === announcedProcessId(connection.client);
  connection.floatDigits = Number(floatDigits);
  connection.dateStyle = dateStyle;
  connection.encoding = encoding;
}

export function checkSession(connection: Connection, output: Output): void {
  if (connection.encoding !== 'UTF8') refuse('client_encoding', connection.encoding, 'UTF8');
  if (output.dates && !connection.dateStyle.startsWith('ISO')) refuse('DateStyle', connection.dateStyle, 'ISO');
  if (output.floats && connection.floatDigits! < 1) refuse('extra_float_digits', String(connection.floatDigits), '1');
}

function refuse(name: string, value: string, wanted: string): never {
  throw new SessionSettingError(
    `The session has ${name} = '${value}', so values cannot be read exactly. ` +
      `Set it to ${wanted}, for example with options: '-c ${name}=${wanted}' in the pool config.`,
  );
}
