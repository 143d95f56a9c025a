// What a find makes of each row.
import type { PlainObject } from '../../checks.js';
import { fieldsOf, type RawRow, type RowReader } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/session/route.js';
import { MultipleRowsError, RecordNotFoundError } from '../../errors.js';
import { buildRecord, recordReader, setComputed, toSnapshot } from '../row/build.js';
import { snapshotOf, Stateful } from '../row/state.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { Computed } from './computed.js';
import type { FindPlan } from './select.js';

/** For plain objects that get relations: the row, in which the keys are found even if the object lacks them. */
const rowsOfObjects = new WeakMap<object, RawRow>();

function objectReader({ returned, includes }: FindPlan): RowReader<PlainObject> {
  const fields = [...new Set(returned)];
  return (row) => {
    const raw = fieldsOf(row);
    const object: PlainObject = {};
    for (let i = 0; i < fields.length; i++) object[fields[i].key] = fields[i].decode(raw[i]);
    if (includes.length > 0) rowsOfObjects.set(object, raw);
    return object;
  };
}

export function resultReader(plan: FindPlan, origin: Origin): RowReader<unknown> {
  const { table, selected, output } = plan;
  if (output === 'value') return (row) => selected[0].decode(fieldsOf(row)[0]);
  if (output === 'object') return objectReader(plan);
  if (selected === table.fields) return recordReader(table, origin);
  const fields = selected.map((one) => (one instanceof Computed ? undefined : one));
  const computed = plan.returned.filter((one) => one instanceof Computed);
  const positions = computed.map((one) => selected.indexOf(one));
  return (row) => {
    const raw = fieldsOf(row);
    const record = buildRecord(table, toSnapshot(table, fields, raw), origin);
    if (computed.length > 0)
      setComputed(
        record,
        computed,
        positions.map((at) => raw[at]),
      );
    return record;
  };
}

/** The stored text of a selected field, for a result of `resultReader`. */
export function storedText({ selected }: FindPlan, result: object, field: Field): string | null {
  if (result instanceof Stateful) {
    const stored = snapshotOf(result)![field.index] ?? null;
    return Buffer.isBuffer(stored) ? field.encode(stored) : stored;
  }
  return rowsOfObjects.get(result)![selected.indexOf(field)];
}

export function atMostOne<T>(table: Table, call: string, rows: T[]): T[] {
  if (rows.length <= 1) return rows;
  const remedy = call.includes('Pk')
    ? 'Declare a key that is unique'
    : 'Narrow the condition, or pick one with findOne and orderBy';
  throw new MultipleRowsError(`${table.name}.${call} matched several rows. ${remedy}.`);
}

export function orThrow(table: Table, call: string, rows: unknown[]): unknown {
  if (rows.length === 0) throw new RecordNotFoundError(`${table.name}.${call} matched no row.`);
  return rows[0];
}

export function orNull(_table: Table, _call: string, rows: unknown[]): unknown {
  return rows[0] ?? null;
}
