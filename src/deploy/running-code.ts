// The generated classes of a commit, which are the code that is running, held against a schema as it changes.
import type pg from 'pg';
import { readTables, type Table } from '../generator/catalog.js';
import { type DeclaredClass, type Misfit, misfitsOf, oidsOf } from '../generator/check/fit.js';
import { linesOf } from '../generator/output.js';
import { readPrevious } from '../generator/previous.js';
import { quoteName } from '../sql/names.js';
import type { Commit } from './commit.js';

/** They are read and not run, since their imports may be gone. */
export async function classesAt(commit: Commit, out: string): Promise<DeclaredClass[]> {
  const files = new Map(Array.from(await commit.sourcesIn(out), ([name, text]) => [name, linesOf(text)]));
  return Array.from(readPrevious(`${commit.ref}:${out}`, files).classes.values(), (one) => {
    const names = one.namesSchema ? [one.schema, one.table] : [one.table];
    return { ...one, name: one.className, sql: names.map(quoteName).join('.') };
  });
}

/** Tables in which this transaction may have changed what the classes rely on. */
const LOCKED = `SELECT relation FROM pg_catalog.pg_locks
  WHERE locktype = 'relation' AND pid = pg_backend_pid() AND mode IN ('AccessExclusiveLock', 'ShareLock')`;

export class RunningCode {
  private readonly tables = new Map<string, Table>();

  /** @param searchPath That of the application, which a migration may change for itself. */
  constructor(
    private readonly classes: readonly DeclaredClass[],
    private readonly searchPath: string,
  ) {}

  /** For after a rollback, which leaves no lock to show what it has changed. */
  forgetTables(): void {
    this.tables.clear();
  }

  /** How the classes fail to fit the schema that the connection sees. */
  async misfits(conn: pg.ClientBase): Promise<Misfit[]> {
    const { classes, tables } = this;
    if (classes.length === 0) return [];
    const isInTransaction = conn.getTransactionStatus() !== 'I';
    await conn.query(isInTransaction ? 'SAVEPOINT pgrecord_check' : 'BEGIN');
    await conn.query("SELECT set_config('search_path', $1, true), set_config('jit', 'off', true)", [this.searchPath]);
    if (!isInTransaction) tables.clear();
    for (const { relation } of (await conn.query<{ relation: number }>(LOCKED)).rows) tables.delete(String(relation));
    const oids = await oidsOf(conn, classes);
    const read = await readTables(
      conn,
      oids.filter((oid) => oid !== null).filter((oid) => !tables.has(oid)),
    );
    await conn.query(isInTransaction ? 'ROLLBACK TO pgrecord_check; RELEASE pgrecord_check' : 'ROLLBACK');
    for (const table of read.tables) tables.set(table.oid, table);
    return classes.flatMap((one, i) => misfitsOf(one, tables.get(oids[i]!), read.types));
  }
}
