// `updateWhere` and `deleteWhere`.
import { type CallOptions, execute } from '../connection/execute.js';
import type { Db } from '../connection/pool.js';
import { resolve } from '../connection/route.js';
import { UsageError } from '../errors.js';
import { Parameters } from '../sql/parameters.js';
import { checkOptions } from '../types/inspect-value.js';
import { compileRequired, whereClause } from '../where/compile.js';
import { isByKey } from './keys.js';
import type { Model } from './model.js';
import { checkWritable, toValues } from './values.js';
import { versionBump } from './write-sql.js';

/** A prepared statement keeps its parameters' types when a column changes, and these would round without an error. */
const ROUNDING = ['real', 'double', 'numeric', 'money', 'date', 'time', 'timetz', 'timestamp', 'timestamptz'];

/** What follows SET. It counts the write in the version field, unless `values` sets that. */
export function assignments(model: Model, values: unknown, parameters: Parameters): string {
  const given = toValues(model, values);
  const fields = Object.keys(given).map((key) => checkWritable(model.field(key)));
  if (fields.length === 0) throw new UsageError(`${model.name}: an update needs at least one value.`);
  const bump = versionBump(model, fields);
  return [...fields.map((field) => `${field.sql} = ${parameters.value(field, given[field.key])}`), ...bump].join(', ');
}

async function writeWhere(
  model: Model,
  db: Db | undefined,
  where: unknown,
  options: CallOptions,
  call: string,
  values?: { set: unknown },
): Promise<number> {
  model.requireWritable();
  checkOptions(options, ['signal', 'prepare'], `${model.name}.${call}`);
  const parameters = new Parameters();
  const given = values && toValues(model, values.set);
  const head = given
    ? `UPDATE ${model.table} SET ${assignments(model, given, parameters)}`
    : `DELETE FROM ${model.table}`;
  const text = head + whereClause(compileRequired(where, model.scope(parameters), call));
  const mayRound = (): boolean =>
    [...model.key, ...Object.keys(given ?? {}).map((key) => model.field(key))].some(({ type }) =>
      ROUNDING.includes(type),
    );
  const stablePlan = isByKey(model, where) && !parameters.inFragment && !mayRound();
  const statement = { text, values: parameters.values, stablePlan, subject: model };
  return (await execute(resolve(db), statement, 'write', options)).rowCount!;
}

export function updateWhere(
  model: Model,
  db: Db | undefined,
  where: unknown,
  values: unknown,
  options: CallOptions = {},
): Promise<number> {
  return writeWhere(model, db, where, options, 'updateWhere', { set: values });
}

export function deleteWhere(
  model: Model,
  db: Db | undefined,
  where: unknown,
  options: CallOptions = {},
): Promise<number> {
  return writeWhere(model, db, where, options, 'deleteWhere');
}
