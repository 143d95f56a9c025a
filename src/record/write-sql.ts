// The SQL that writes one record.
import { Fragment } from '../sql/fragment.js';
import { Parameters } from '../sql/parameters.js';
import type { Parameter } from '../types/untyped.js';
import type { Field } from './field.js';
import { keyTest } from './keys.js';
import { type Model, perModel } from './model.js';

/** A field's new value: in text form, or SQL for the server to evaluate. */
export interface Change {
  readonly field: Field;
  readonly value: string | null | Fragment;
}

/** Which row to write: its key and, under optimistic locking, the version that it must have. */
export interface RowIdentity {
  readonly key: readonly string[];
  readonly version?: string | null;
}

export interface Write {
  readonly text: string;
  readonly values: Parameter[];
  readonly stablePlan: boolean;
}

const MAX_CACHED = 256;
const textsOf = perModel(() => new Map<string, string>());

/** Text depends only on the fields and the SQL that stands for their values, so it is built once for each such shape. */
function write(
  model: Model,
  kind: string,
  changes: readonly Change[],
  identity: RowIdentity | undefined,
  build: (slots: string[], first: number) => string,
): Write {
  const parameters = new Parameters();
  let shape = kind;
  const slots = changes.map(({ field, value }) => {
    const slot = value instanceof Fragment ? parameters.expression(value, field) : parameters.bind(value);
    shape += value instanceof Fragment ? `\0${field.index}\0${slot}\0` : `,${field.index}`;
    return slot;
  });
  const first = parameters.values.length + 1;
  if (identity) parameters.values.push(...identity.key);
  if (identity?.version !== undefined) parameters.bind(identity.version);
  const texts = textsOf(model);
  let text = texts.get(shape);
  if (text === undefined) {
    if (texts.size >= MAX_CACHED) texts.clear();
    texts.set(shape, (text = build(slots, first)));
  }
  return { text, values: parameters.values, stablePlan: !parameters.inFragment };
}

function rowTest(model: Model, { version }: RowIdentity, first: number): string {
  const key = keyTest(model, first);
  return version === undefined
    ? key
    : `${key} AND ${model.version!.sql} IS NOT DISTINCT FROM $${first + model.key.length}`;
}

/** The assignment that counts a write, if the class has a version field that is not among those `written`. */
export function versionBump({ version, table }: Model, written: readonly Field[] = []): string[] {
  return version && !written.includes(version) ? [`${version.sql} = coalesce(${table}.${version.sql}, 0) + 1`] : [];
}

export function insertSql(model: Model, changes: readonly Change[]): Write {
  return write(model, 'insert', changes, undefined, (slots) => {
    const columns = changes.map(({ field }) => field.sql).join(', ');
    const values = changes.length > 0 ? `(${columns}) VALUES (${slots.join(', ')})` : 'DEFAULT VALUES';
    return `INSERT INTO ${model.table} ${values} RETURNING ${model.columns}`;
  });
}

export function updateSql(model: Model, changes: readonly Change[], identity: RowIdentity): Write {
  return write(
    model,
    identity.version === undefined ? 'update' : 'versioned update',
    changes,
    identity,
    (slots, first) => {
      const assignments = [...changes.map(({ field }, i) => `${field.sql} = ${slots[i]}`), ...versionBump(model)];
      const where = rowTest(model, identity, first);
      return `UPDATE ${model.table} SET ${assignments.join(', ')} WHERE ${where} RETURNING ${model.columns}`;
    },
  );
}

/** It returns the key so that the server refuses the prepared statement once the key's type has changed. */
export function deleteSql(model: Model, identity: RowIdentity): Write {
  const kind = identity.version === undefined ? 'delete' : 'versioned delete';
  return write(
    model,
    kind,
    [],
    identity,
    (_, first) =>
      `DELETE FROM ${model.table} WHERE ${rowTest(model, identity, first)} RETURNING ${model.key.map(({ sql }) => sql).join(', ')}`,
  );
}
