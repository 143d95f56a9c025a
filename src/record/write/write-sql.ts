// The SQL that writes one record.
import type { Guard } from '../../connection/session/prepared.js';
import { FLOAT_SAMPLE } from '../../connection/statement/output.js';
import { compose, joined, privateAs, Slot, type Sql } from '../../sql/compose.js';
import { fragmentValue } from '../../sql/embed.js';
import { Fragment, valueNow } from '../../sql/fragment.js';
import type { Parameter } from '../../types/untyped.js';
import type { Namespace } from '../../where/expression.js';
import { whereClause } from '../query/render.js';
import { ALL_LIFTED, namesOf, rowsOf } from '../query/rows.js';
import { toStatement } from '../read/statement.js';
import type { RowIdentity } from '../row/record-call.js';
import type { Snapshot } from '../row/state.js';
import type { Change } from '../row/values.js';
import type { Field } from '../table/field.js';
import { KeyCondition } from '../table/keys.js';
import { perTable, type Table } from '../table/table.js';
import { isLarge, sparingColumns } from './large-values.js';

export interface Write {
  readonly text: string;
  readonly values: Parameter[];
  readonly masked: readonly number[] | undefined;
  readonly stablePlan: boolean;
  readonly guards: readonly Guard[] | undefined;
}

/** @param names The namespace of the row that is updated, which a query in a fragment can refer to. */
export function valueSql({ field, value }: Change, names?: Namespace): Sql {
  const sql = value instanceof Fragment ? fragmentValue(value, field.type, names) : new Slot(value, field);
  return privateAs(field, sql);
}

const MAX_CACHED = 256;
const writesOf = perTable(() => new Map<string, Write>());

/**
 * Without fragments and large values, the text depends only on which fields are written, so it is built once for each
 * such set. `build` has to put the values in this order: the changes, the key, the version.
 * @param kind Undefined if the statement has other values too, and so cannot be kept.
 * @param expected The row as it should be afterwards, if it is to be read back.
 * @param unread The fields to read back as NULL.
 */
function write(
  table: Table,
  kind: string | undefined,
  changes: readonly Change[],
  identity: RowIdentity | undefined,
  expected: Snapshot | undefined,
  build: () => Sql,
  unread: readonly Field[] = [],
): Write {
  const hasLarge = expected?.some(isLarge) === true;
  const values: Parameter[] = [];
  let shape = hasLarge ? undefined : kind;
  for (const { field, value } of changes) {
    if (value === valueNow) shape &&= `${shape} now${field.index}`;
    else if (value instanceof Fragment) shape = undefined;
    else {
      shape &&= `${shape} ${field.index}`;
      values.push(value);
    }
  }
  for (const { index } of unread) shape &&= `${shape} -${index}`;
  const writes = writesOf(table);
  const known = shape === undefined ? undefined : writes.get(shape);
  if (known) {
    if (identity) values.push(...identity.key);
    if (identity?.version !== undefined) values.push(identity.version);
    return { text: known.text, values, masked: known.masked, stablePlan: true, guards: known.guards };
  }
  const sample = table.output.floats ? `, ${FLOAT_SAMPLE}` : '';
  const sql = expected ? compose`${build()} RETURNING ${sparingColumns(table, expected, unread)}${sample}` : build();
  const { text, values: all, masked, guards } = toStatement(table, sql, expected && table.fields);
  const result = {
    text,
    values: all,
    masked,
    stablePlan: !hasLarge && guards !== undefined,
    guards: hasLarge ? undefined : guards,
  };
  if (shape !== undefined) {
    if (writes.size >= MAX_CACHED) writes.clear();
    writes.set(shape, { ...result, values: [] });
  }
  return result;
}

function rowClause(table: Table, { key, version }: RowIdentity, unscoped = ALL_LIFTED): Sql {
  const tests = [...rowsOf({ table, unscoped }, new KeyCondition(table, key)).query.tests];
  if (version !== undefined)
    tests.push(
      compose`${table.version!.sql} IS NOT DISTINCT FROM ${privateAs(table.version!, new Slot(version, table.version))}`,
    );
  return whereClause(tests);
}

/** The assignment that counts a write, if the class has a version field that is not among those `written`. */
export function versionBump({ version, sql }: Table, written: readonly Field[] = []): string[] {
  return version && !written.includes(version) ? [`${version.sql} = coalesce(${sql}.${version.sql}, 0) + 1`] : [];
}

/** @param onConflict ` ON CONFLICT ...`, if it is an upsert. */
export function insertSql(table: Table, changes: readonly Change[], expected: Snapshot, onConflict: Sql = ''): Write {
  return write(table, onConflict === '' ? 'insert' : undefined, changes, undefined, expected, () => {
    if (changes.length === 0) return compose`INSERT INTO ${table.sql} DEFAULT VALUES${onConflict}`;
    const columns = changes.map(({ field }) => field.sql).join(', ');
    const values = joined(changes.map((change) => valueSql(change)));
    return compose`INSERT INTO ${table.sql} (${columns}) VALUES (${values})${onConflict}`;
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
  function build(): Sql {
    const names = namesOf(table);
    const set = changes.map((change) => compose`${change.field.sql} = ${valueSql(change, names)}`);
    return compose`UPDATE ${table.sql} SET ${joined([...set, ...versionBump(table)])}${rowClause(table, identity)}`;
  }
  return write(table, kind, changes, identity, expected, build, unread);
}

export function deleteSql(table: Table, identity: RowIdentity, unscoped: readonly string[]): Write {
  const kind = identity.version === undefined ? 'delete' : 'versioned delete';
  const isScoped = unscoped !== ALL_LIFTED && table.scopes.length > 0;
  const build = (): Sql => compose`DELETE FROM ${table.sql}${rowClause(table, identity, unscoped)}`;
  return write(table, isScoped ? undefined : kind, [], identity, undefined, build);
}
