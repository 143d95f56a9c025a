// What the history tables of other tools say about the migrations of a folder.
import type pg from 'pg';
import { rows } from '../../connection/raw.js';
import { sql } from '../../sql/tag.js';
import { compareVersions, versionOf } from '../sql-files/folder.js';
import { drizzleStates } from './drizzle.js';
import type { HistoryRow, MigrationFile, State } from './migration-file.js';
import { ATLAS_CHECKPOINT, dieselVersion, hasLine, leadingDigits } from './tools.js';

/** What the rows of a table say of one file, among all the files. */
type Judge = (file: MigrationFile, rows: readonly HistoryRow[], files: readonly MigrationFile[]) => State;

const order = ({ version }: MigrationFile, text: string | null | undefined): number =>
  // Most tools read only the first number, so `1_2_x` is their version 1.
  /^\d+$/.test(text ?? '') ? compareVersions(version.slice(0, 1), [BigInt(text!)]) : NaN;
const flywayOrder = ({ version }: MigrationFile, row: HistoryRow): number =>
  compareVersions(version, versionOf(row.version ?? ''));
const isNamed = ({ name }: MigrationFile, text: string | null | undefined): boolean =>
  [name, name.replace(/\.up$/i, '')].includes(text?.replace(/\.(?:sql|[cm]?[jt]s)$/i, '') ?? '');
const latest = (all: readonly HistoryRow[], column: string): HistoryRow | undefined =>
  all.toSorted((a, b) => Number(a[column]) - Number(b[column])).at(-1);
const stateOf = (row: HistoryRow | undefined): State => row && (row.success === 'false' ? 'failed' : 'applied');

/** A row that two files would answer to shows neither to be applied. */
const byKey =
  (keyOf: (file: MigrationFile) => string | undefined): Judge =>
  (file, all, files) => {
    const state = stateOf(all.find(({ version }) => version === keyOf(file)));
    return state && files.some((other) => other !== file && keyOf(other) === keyOf(file)) ? 'doubtful' : state;
  };
const byVersion = byKey(({ version }) => version[0]?.toString());
/** To some tools `01` and `1` differ. */
const byDigits = byKey(leadingDigits);

/** A row under another number, whose file is gone, may be that of a file which has been renumbered. */
function wasRenumbered(
  file: MigrationFile,
  names: readonly HistoryRow[string][],
  files: readonly MigrationFile[],
): State {
  const titleOf = (name: string): string => name.replace(/^[\d._-]+|(?:\.up)?(?:\.(?:sql|[cm]?[jt]s))?$/gi, '');
  const isOrphan = (name: string): boolean => !files.some((other) => isNamed(other, name));
  const title = titleOf(file.name);
  return title && names.some((name) => name && titleOf(name) === title && isOrphan(name)) ? 'doubtful' : undefined;
}

const byName =
  (column: string): Judge =>
  (file, all, files) => {
    const names = all.map((row) => row[column]);
    return names.some((name) => isNamed(file, name)) ? 'applied' : wasRenumbered(file, names, files);
  };

/** One row has the number of the last one. */
function byLast(file: MigrationFile, [{ version, dirty }]: readonly HistoryRow[]): State {
  if (dirty === 'true' && order(file, version) === 0) return 'failed';
  return order(file, version) <= 0 ? 'applied' : undefined;
}

function flyway(file: MigrationFile, all: readonly HistoryRow[]): State {
  const about = all.filter(
    (row) => row.version && (/BASELINE/.test(row.type!) ? flywayOrder(file, row) <= 0 : flywayOrder(file, row) === 0),
  );
  const row = latest(about, 'installed_rank');
  return row?.success === 'true' && /^(?:UNDO|DELETE)/.test(row.type!) ? undefined : stateOf(row);
}

/** To Atlas a version is a text: all of the name up to its first `_`, or in Flyway's layout up to the `__`. */
const atlasVersion = ({ name }: MigrationFile): string =>
  /^V(\d.*?)(?:__|$)/.exec(name)?.[1] ?? name.replace(/_.*|\.up$/s, '');

function atlas(file: MigrationFile, all: readonly HistoryRow[], files: readonly MigrationFile[]): State {
  const own = atlasVersion(file);
  // A version that starts with a dot is a note of Atlas Cloud.
  const revisions = all.filter(({ version }) => version && !version.startsWith('.'));
  const row = revisions.find(({ version }) => version === own);
  if (row?.error || Number(row?.applied) < Number(row?.total)) return 'failed';
  if (row) return files.some((other) => other !== file && atlasVersion(other) === own) ? 'doubtful' : 'applied';
  const comesBefore = (later: HistoryRow): boolean =>
    file.hasPlaceholders ? flywayOrder(file, later) < 0 : own < later.version!;
  // The lowest bit of the type marks a baseline.
  if (revisions.some((later) => Number(later.type) & 1 && comesBefore(later))) return 'applied';
  // Atlas never runs a file that comes before its first row, nor a checkpoint once it has a row.
  return revisions.length > 0 && (revisions.every(comesBefore) || hasLine(file, ATLAS_CHECKPOINT))
    ? 'doubtful'
    : undefined;
}

const TABLES: { readonly [table: string]: Judge } = {
  // golang-migrate, else dbmate
  schema_migrations: (file, all, files) => ('dirty' in all[0] ? byLast(file, all) : byDigits(file, all, files)),
  // An old Flyway, else tern
  schema_version: (file, all) => ('installed_rank' in all[0] ? flyway : byLast)(file, all),
  flyway_schema_history: flyway,
  _sqlx_migrations: byVersion,
  'supabase_migrations.schema_migrations': byDigits,
  atlas_schema_revisions: atlas,
  'atlas_schema_revisions.atlas_schema_revisions': atlas,
  refinery_schema_history: byVersion,
  // Postgrator
  schemaversion: byVersion,
  pgmigrations: byName('name'),
  gorp_migrations: byName('id'),
  __diesel_schema_migrations: byKey(dieselVersion),
  goose_db_version(file, all) {
    const row = latest(
      all.filter(({ version_id: id }) => id !== '0' && order(file, id) === 0),
      'id',
    );
    return row?.is_applied === 'true' ? 'applied' : undefined;
  },
  _prisma_migrations(file, all, files) {
    const kept = all.filter((row) => !row.rolled_back_at);
    const tries = kept.filter((row) => row.migration_name === file.name);
    if (tries.length > 0) return tries.some((row) => row.finished_at) ? 'applied' : 'failed';
    return wasRenumbered(
      file,
      kept.map((row) => row.migration_name),
      files,
    );
  },
};
/** Its rows cannot be judged for one file at a time. */
const DRIZZLE_TABLE = 'drizzle.__drizzle_migrations';
const TABLE_NAMES = [...Object.keys(TABLES), DRIZZLE_TABLE];

function statesIn(table: string, files: readonly MigrationFile[], all: readonly HistoryRow[]): State[] {
  if (all.length === 0) return [];
  return table === DRIZZLE_TABLE ? drizzleStates(files, all) : files.map((file) => TABLES[table](file, all, files));
}

/** What to add to the error of a migration that misses the history table of its old tool, or that table's schema. */
export function remedyForOtherHistory(error: pg.DatabaseError | undefined): string {
  if (error?.code !== '42P01' && error?.code !== '3F000') return '';
  const named = error.message.split(/[^\w]+/);
  if (!TABLE_NAMES.some((table) => table.split('.').some((name) => named.includes(name)))) return '';
  return (
    ' (That holds the history of another tool, and pgrecord does not create it. Remove this statement, or create the ' +
    'table, empty, in a migration that comes earlier.)'
  );
}

export interface OtherHistory<File> {
  readonly tables: string[];
  readonly applied: File[];
  /** One that the other tool began and did not finish. */
  failed?: File;
  /** One that the table neither shows to be applied nor to be pending. */
  doubtful?: File;
}

/** Looks along the search path. A team that changed tools may have several such tables, which add up. */
export async function readOtherHistory<File extends MigrationFile>(
  conn: pg.ClientBase,
  files: readonly File[],
): Promise<OtherHistory<File> | undefined> {
  const present = sql`SELECT key, nspname AS schema, relname AS name,
      has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') AS is_readable
    FROM unnest(${TABLE_NAMES}::text[]) AS key, pg_catalog.pg_class c, pg_catalog.pg_namespace n
    WHERE n.oid = relnamespace AND relkind = 'r' AND (key = nspname || '.' || relname OR key = relname AND pg_table_is_visible(c.oid))`;
  type Found = { key: string; schema: string; name: string; isReadable: boolean };
  const tables: string[] = [];
  const states = new Map<File, State>();
  for (const { key, schema, name, isReadable } of await rows<Found>(present, { conn })) {
    const read = sql`SELECT (SELECT json_object_agg(key, value) FROM json_each_text(to_json(whole))) AS row FROM ${sql.id(schema, name)} whole`;
    const all = isReadable ? (await rows<{ row: HistoryRow }>(read, { conn })).map(({ row }) => row) : [];
    statesIn(key, files, all).forEach((state, i) => {
      if (state && states.get(files[i]) !== 'applied') states.set(files[i], state);
    });
    tables.push(name);
  }
  const having = (state: State): File[] => files.filter((file) => states.get(file) === state);
  if (tables.length === 0) return undefined;
  return { tables, applied: having('applied'), failed: having('failed')[0], doubtful: having('doubtful')[0] };
}
