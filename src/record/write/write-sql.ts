// The SQL that writes one record.
import { Fragment } from '../../sql/fragment.js';
import { Parameters } from '../../sql/parameters.js';
import type { Parameter } from '../../types/untyped.js';
import type { RowIdentity } from '../row/record-call.js';
import type { Change } from '../row/values.js';
import type { Field } from '../table/field.js';
import { keyTest } from '../table/keys.js';
import { perTable, type Table } from '../table/table.js';

export interface Write {
  readonly text: string;
  readonly values: Parameter[];
  readonly stablePlan: boolean;
}

const MAX_CACHED = 256;
const textsOf = perTable(() => new Map<string, string>());

/** Text depends only on the fields and the SQL that stands for their values, so it is built once for each such shape. */
function write(
  table: Table,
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
  const texts = textsOf(table);
  let text = texts.get(shape);
  if (text === undefined) {
    if (texts.size >= MAX_CACHED) texts.clear();
    texts.set(shape, (text = build(slots, first)));
  }
  return { text, values: parameters.values, stablePlan: !parameters.inFragment };
}

function rowTest(table: Table, { version }: RowIdentity, first: number): string {
  const key = keyTest(table, first);
  return version === undefined
    ? key
    : `${key} AND ${table.version!.sql} IS NOT DISTINCT FROM $${first + table.key.length}`;
}

/** The assignment that counts a write, if the class has a version field that is not among those `written`. */
export function versionBump({ version, sql }: Table, written: readonly Field[] = []): string[] {
  return version && !written.includes(version) ? [`${version.sql} = coalesce(${sql}.${version.sql}, 0) + 1`] : [];
}

export function insertSql(table: Table, changes: readonly Change[]): Write {
  return write(table, 'insert', changes, undefined, (slots) => {
    const columns = changes.map(({ field }) => field.sql).join(', ');
    const values = changes.length > 0 ? `(${columns}) VALUES (${slots.join(', ')})` : 'DEFAULT VALUES';
    return `INSERT INTO ${table.sql} ${values} RETURNING ${table.columns}`;
  });
}

export function updateSql(table: Table, changes: readonly Change[], identity: RowIdentity): Write {
  return write(
    table,
    identity.version === undefined ? 'update' : 'versioned update',
    changes,
    identity,
    (slots, first) => {
      const assignments = [...changes.map(({ field }, i) => `${field.sql} = ${slots[i]}`), ...versionBump(table)];
      const where = rowTest(table, identity, first);
      return `UPDATE ${table.sql} SET ${assignments.join(', ')} WHERE ${where} RETURNING ${table.columns}`;
    },
  );
}

/** It returns the key so that the server refuses the prepared statement once the key's type has changed. */
export function deleteSql(table: Table, identity: RowIdentity): Write {
  const kind = identity.version === undefined ? 'delete' : 'versioned delete';
  return write(
    table,
    kind,
    [],
    identity,
    (_, first) =>
      `DELETE FROM ${table.sql} WHERE ${rowTest(table, identity, first)} RETURNING ${table.key.map(({ sql }) => sql).join(', ')}`,
  );
}
