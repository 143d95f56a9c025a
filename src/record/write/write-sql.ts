// The SQL that writes one record.
import { Fragment } from '../../sql/fragment.js';
import { Parameters } from '../../sql/parameters.js';
import type { Parameter } from '../../types/untyped.js';
import type { RowIdentity } from '../row/record-call.js';
import type { Snapshot } from '../row/state.js';
import type { Change } from '../row/values.js';
import type { Field } from '../table/field.js';
import { keyTest } from '../table/keys.js';
import { perTable, type Table } from '../table/table.js';
import { isLarge, sparingColumns } from './large-values.js';

export interface Write {
  readonly text: string;
  readonly values: Parameter[];
  readonly stablePlan: boolean;
  readonly guards: readonly string[] | undefined;
}

const MAX_CACHED = 256;
const textsOf = perTable(() => new Map<string, string>());

/**
 * Text depends only on the fields and the SQL that stands for their values, so it is built once for each such set.
 * @param expected The row as it should be afterwards, if it is to be read back.
 * @param unread The fields to read back as NULL.
 */
function write(
  table: Table,
  kind: string,
  changes: readonly Change[],
  identity: RowIdentity | undefined,
  expected: Snapshot | undefined,
  build: (slots: string[], first: number) => string,
  unread: readonly Field[] = [],
): Write {
  const parameters = new Parameters();
  let name = kind;
  const slots = changes.map(({ field, value }) => {
    const slot = parameters.encoded(field, value);
    name += value instanceof Fragment ? `\0${field.index}\0${slot}\0` : `,${field.index}`;
    return slot;
  });
  const { values } = parameters;
  const first = values.length + 1;
  if (identity) values.push(...identity.key);
  if (identity?.version !== undefined) values.push(identity.version);
  if (expected?.some(isLarge)) {
    const text = `${build(slots, first)} RETURNING ${sparingColumns(table, expected, unread, parameters)}`;
    return { text, values, stablePlan: false, guards: undefined };
  }
  for (const { index } of unread) name += `-${index}`;
  const texts = textsOf(table);
  let text = texts.get(name);
  if (text === undefined) {
    if (texts.size >= MAX_CACHED) texts.clear();
    texts.set(
      name,
      (text = `${build(slots, first)}${expected ? ` RETURNING ${sparingColumns(table, expected, unread, parameters)}` : ''}`),
    );
  }
  if (!expected) parameters.guards.push(table.lookupSql);
  return { text, values, stablePlan: !parameters.inFragment, guards: parameters.knownGuards() };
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

export function insertSql(table: Table, changes: readonly Change[], expected: Snapshot): Write {
  return write(table, 'insert', changes, undefined, expected, (slots) => {
    const columns = changes.map(({ field }) => field.sql).join(', ');
    return `INSERT INTO ${table.sql} ${changes.length > 0 ? `(${columns}) VALUES (${slots.join(', ')})` : 'DEFAULT VALUES'}`;
  });
}

export function updateSql(
  table: Table,
  changes: readonly Change[],
  identity: RowIdentity,
  expected: Snapshot,
  unread: readonly Field[],
): Write {
  const kind = identity.version === undefined ? 'update' : 'versioned update';
  return write(
    table,
    kind,
    changes,
    identity,
    expected,
    (slots, first) => {
      const assignments = [...changes.map(({ field }, i) => `${field.sql} = ${slots[i]}`), ...versionBump(table)];
      return `UPDATE ${table.sql} SET ${assignments.join(', ')} WHERE ${rowTest(table, identity, first)}`;
    },
    unread,
  );
}

export function deleteSql(table: Table, identity: RowIdentity): Write {
  const kind = identity.version === undefined ? 'delete' : 'versioned delete';
  const build = (_: string[], first: number): string =>
    `DELETE FROM ${table.sql} WHERE ${rowTest(table, identity, first)}`;
  return write(table, kind, [], identity, undefined, build);
}
