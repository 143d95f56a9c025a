import { SessionSettingError } from '../errors.js';
import type { ColumnType } from '../types/column-types.js';
import { announcedProcessId, type RawRow, submit } from './driver.js';
import type { Link } from './link.js';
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
  read: (raw: RawRow) => raw as string[],
};

/** A low `floatDigits` is asked for again, since it may have come from a SET LOCAL that has lapsed. */
export function needsProbe(link: Link, output: Output): boolean {
  return link.direct === undefined || (output.floats && (link.floatDigits ?? 0) < 1);
}

/** Learns whether a pooler is in the way, and how the session prints values. */
export async function probe(link: Link): Promise<void> {
  const [[processId, floatDigits, dateStyle, encoding]] = (await submit(link.client, PROBE, UNPREPARED)).rows;
  link.direct = Number(processId) === announcedProcessId(link.client);
  link.floatDigits = Number(floatDigits);
  link.dateStyle = dateStyle;
  link.encoding = encoding;
}

export function checkSession(link: Link, output: Output): void {
  if (link.encoding !== 'UTF8') refuse('client_encoding', link.encoding, 'UTF8');
  if (output.dates && !link.dateStyle.startsWith('ISO')) refuse('DateStyle', link.dateStyle, 'ISO');
  if (output.floats && link.floatDigits! < 1) refuse('extra_float_digits', String(link.floatDigits), '1');
}

function refuse(name: string, value: string, wanted: string): never {
  throw new SessionSettingError(
    `The session has ${name} = '${value}', so values cannot be read exactly. ` +
      `Set it to ${wanted}, for example with options: '-c ${name}=${wanted}' in the pool config.`,
  );
}
