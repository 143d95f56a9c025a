// The history table is a stored format; docs/migrations.md describes it.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { checkSignal } from '../../checks.js';
import { oneRow, query, rows } from '../../connection/raw.js';
import { Connection } from '../../connection/session/connection.js';
import { UsageError } from '../../errors.js';
import type { Fragment } from '../../sql/fragment.js';
import { HISTORY_TABLE } from '../../sql/names.js';
import { sql } from '../../sql/tag.js';

export interface Applied {
  name: string;
  checksum: string;
  appliedAt: Date;
}

/** "pgrecord" in ASCII. Runners of every release must agree on it. */
const LOCK_KEY = 0x70677265636f7264n;
const POLL_MS = 200;

export async function ensureSchema(conn: pg.ClientBase, schema: string): Promise<void> {
  // Even with IF NOT EXISTS, CREATE SCHEMA needs a privilege that the runner may lack.
  const found = await rows(sql`SELECT FROM pg_catalog.pg_namespace WHERE nspname = ${schema}`, { conn });
  if (found.length === 0) await query(sql`CREATE SCHEMA ${sql.id(schema)}`, { conn });
}

export class History {
  private readonly table: Fragment;

  constructor(
    private readonly conn: pg.ClientBase,
    readonly schema: string,
  ) {
    this.table = sql.id(schema, HISTORY_TABLE);
  }

  /** In the order in which they were applied. */
  async read(): Promise<Applied[]> {
    if (!(await this.exists())) return [];
    return await rows<Applied>(sql`SELECT name, checksum, applied_at FROM ${this.table} ORDER BY id`, {
      conn: this.conn,
    });
  }

  /**
   * Takes the lock that admits one runner per database, for as long as the connection lasts. It polls, because a
   * waiting statement holds a snapshot, for which the other runner's CREATE INDEX CONCURRENTLY would wait in turn.
   */
  async lock(
    direct: boolean | undefined,
    signal: AbortSignal | undefined,
    onWait: (() => void) | undefined,
  ): Promise<void> {
    const { conn } = this;
    await this.exists();
    if (!direct && !Connection.of(conn).session.direct) {
      throw new UsageError(
        'Migrations need a direct connection for their lock, and this one seems to go through a pooler. If that proxy ' +
          'keeps one session for each client, pass --direct, or direct: true.',
      );
    }
    const attempt = sql`SELECT pg_try_advisory_lock(${LOCK_KEY}) AS locked`;
    for (let waited = false; !(await oneRow<{ locked: boolean }>(attempt, { conn })).locked; waited = true) {
      if (!waited) onWait?.();
      await sleep(POLL_MS);
      checkSignal(signal);
    }
  }

  async create(): Promise<void> {
    if (await this.exists()) return;
    const { conn } = this;
    await ensureSchema(conn, this.schema);
    const definition = sql`CREATE TABLE ${this.table} (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      name text NOT NULL UNIQUE,
      checksum text NOT NULL,
      applied_at timestamptz NOT NULL DEFAULT now())`;
    await query(definition, { conn });
  }

  async add({ name, checksum }: Omit<Applied, 'appliedAt'>): Promise<void> {
    await query(sql`INSERT INTO ${this.table} ${sql.values({ name, checksum })}`, { conn: this.conn });
  }

  async remove(name: string): Promise<void> {
    await query(sql`DELETE FROM ${this.table} WHERE name = ${name}`, { conn: this.conn });
  }

  private async exists(): Promise<boolean> {
    const lookup = sql`SELECT to_regclass(${this.table.text}) IS NOT NULL AS found`;
    return (await oneRow<{ found: boolean }>(lookup, { conn: this.conn })).found;
  }
}
