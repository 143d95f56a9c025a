// Loaded records from rows that `pg` has parsed.
import { isList, isPlainObject, kindOf } from '../../checks.js';
import { type Origin, originHere } from '../../connection/route/route.js';
import { InvalidValueError, UsageError } from '../../errors.js';
import { parseArray } from '../../types/array-text.js';
import { numbersIn } from '../../types/json.js';
import { isDate } from '../../types/timestamps.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { buildRecord } from './build.js';
import { extrasOf, type Snapshot, type Values } from './state.js';
import type { Change } from './values.js';

/** `pg` reads a `date` or `timestamp` in the process's time zone; this gives the same wall clock in UTC. */
function wallClock(date: Date): Date {
  const utc = new Date(0);
  utc.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
  utc.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
  return utc;
}

function dayOf(date: Date): string {
  const year = date.getFullYear();
  const [month, day] = [date.getMonth() + 1, date.getDate()].map((part) => String(part).padStart(2, '0'));
  return `${String(year > 0 ? year : 1 - year).padStart(4, '0')}-${month}-${day}${year > 0 ? '' : ' BC'}`;
}

/** Undoes what the default parsers of `pg` do differently from the field's codec. */
function fromDriver(field: Field, value: unknown): unknown {
  if (field.isJson || value === null) return value;
  if (field.array && isList(value)) return value.map((element) => fromDriver(field, element));
  if (
    field.type === 'numeric' &&
    typeof value === 'number' &&
    Number(value.toPrecision(15)) !== value &&
    !Number.isNaN(value)
  ) {
    throw new InvalidValueError(`${field.label}: pg has rounded this value. Select it as text, or use findBySql.`, {
      field: field.key,
    });
  }
  if (field.type === 'date' && typeof value === 'number') return value > 0 ? 'infinity' : '-infinity';
  if (isDate(value))
    return field.type === 'date' ? dayOf(value) : field.type === 'timestamp' ? wallClock(value) : value;
  if (typeof value !== 'object' || field.type === 'bytea') return value;
  const parsed = value as { toPostgres?: () => string; x?: number; y?: number; radius?: number };
  if (typeof parsed.toPostgres === 'function') return parsed.toPostgres();
  if (parsed.x === undefined) return value;
  return parsed.radius === undefined ? `(${parsed.x},${parsed.y})` : `<(${parsed.x},${parsed.y}),${parsed.radius}>`;
}

function snapshotOfDbRow(table: Table, row: unknown): Snapshot {
  if (!isPlainObject(row)) throw new UsageError(`${table.name}.newFromDbRow: expected a row, got ${kindOf(row)}.`);
  return table.fields.map((field) => {
    if (!Object.hasOwn(row, field.columnName)) return undefined;
    const value = fromDriver(field, row[field.columnName]);
    // `pg` leaves the types that it does not know in text form.
    return typeof value === 'string' && (!field.isJson || field.array) ? value : field.encode(value);
  });
}

export function fromDbRow(table: Table, row: unknown, origin: Origin | undefined): Values {
  const snapshot = snapshotOfDbRow(table, row);
  const record = buildRecord(table, snapshot, origin ?? originHere());
  extrasOf(record).adopted = snapshot;
  return record;
}

/** An integer past 2^53 in an adopted document may have been rounded before the snapshot was made. */
export function checkAdoptedEdit({ field, value }: Change, snapshot: Snapshot): void {
  if (!field.isJson || typeof value !== 'string') return;
  const suspects = (text: string): number[] => {
    const documents = field.array ? (parseArray(text).flat(Infinity) as string[]) : [text];
    return numbersIn(documents.join(','))
      .map(Number)
      .filter((number) => Math.abs(number) > Number.MAX_SAFE_INTEGER);
  };
  const stored = snapshot[field.index];
  const known = new Set(typeof stored === 'string' ? suspects(stored) : []);
  if (known.size > 0 && suspects(value).some((number) => known.has(number))) {
    throw new InvalidValueError(
      `${field.label}: the document holds a number that may have been rounded. Load the record first.`,
      { field: field.key },
    );
  }
}
