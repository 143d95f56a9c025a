import { createHash } from 'node:crypto';
import type { Preparation } from '../driver/step.js';
import type { Connection } from '../session/connection.js';

const LIMIT = 200;

/**
 * A query whose result has each column that some SQL may bind a value for: those that it names, or for an INSERT all,
 * of the tables that it names. It takes the names in that SQL.
 */
export const FIND_GUARD = `SELECT 'SELECT ' || string_agg(format('(SELECT %I FROM %s)', attname, attrelid::regclass), ', ')
FROM (SELECT attname, attrelid FROM pg_catalog.pg_class c
  JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace JOIN pg_catalog.pg_attribute ON attrelid = c.oid
  WHERE relname = ANY ($1) AND relkind IN ('r', 'p', 'v', 'm', 'f') AND has_schema_privilege(n.oid, 'USAGE')
    AND (pg_table_is_visible(c.oid) OR nspname = ANY ($1))
    AND attnum > 0 AND NOT attisdropped AND (attname = ANY ($1) OR 'insert' = ANY ($1)) LIMIT 1600) AS named`;

interface Entry {
  /** How to send it from now on. */
  readonly ready: Preparation;
  /** The guards that were there when it was parsed. One that has been parsed anew since would hide a change. */
  readonly guards: readonly (readonly [text: string, entry: Entry])[];
}

/** The statements that one connection has prepared. At the limit, the oldest makes room. */
export class PreparedStatements {
  private readonly entries = new Map<string, Entry>();
  private obsolete: string[] = [];
  private deallocations = 0;

  constructor(private readonly connection: Connection) {}

  /** The guards that `text` was prepared with, if it is prepared. */
  guardsOf(text: string): string[] | undefined {
    return this.entries.get(text)?.guards.map(([guard]) => guard);
  }

  /** How to send `text`. It counts as prepared from now on, unless it is discarded. */
  plan(text: string, guardTexts: readonly string[]): Preparation {
    if (this.deallocations !== this.connection.deallocations) this.discardAll();
    const known = this.entries.get(text);
    if (known?.guards.every(([guard, entry]) => this.entries.get(guard) === entry)) return known.ready;
    const fresh = guardTexts.filter((guard) => !this.entries.has(guard));
    const guards = [...new Set(guardTexts)].map(
      (guard) => [guard, this.entries.get(guard) ?? this.add(guard, [])] as const,
    );
    const { name } = this.add(text, guards).ready;
    const close = this.obsolete;
    this.obsolete = [];
    const first = guards.map(([guard, { ready }]) => ({ name: ready.name, text: guard, parse: fresh.includes(guard) }));
    for (const oldest of this.entries.keys()) {
      if (this.entries.size <= LIMIT) break;
      if (oldest !== text && !guardTexts.includes(oldest)) close.push(this.remove(oldest));
    }
    return { name, parse: true, close, guards: first };
  }

  /** For a step that failed or was skipped, and whose statements may or may not exist on the server. */
  discard(text: string, { close, guards }: Preparation): void {
    this.obsolete.push(...close);
    for (const doubted of [text, ...guards.flatMap((guard) => (guard.parse ? guard.text : []))]) {
      if (this.entries.has(doubted)) this.obsolete.push(this.remove(doubted));
    }
  }

  discardAll(): void {
    this.deallocations = this.connection.deallocations;
    for (const text of this.entries.keys()) this.obsolete.push(this.remove(text));
  }

  private add(text: string, guards: Entry['guards']): Entry {
    const name = `pgrecord_${createHash('sha256').update(text).digest('hex').slice(0, 32)}`;
    const described = guards.map(([guard, { ready }]) => ({ name: ready.name, text: guard, parse: false }));
    const entry = { ready: { name, parse: false, close: [], guards: described }, guards };
    // The name itself is closed first, since a pooler may put this on a session that already has it.
    this.obsolete = [...new Set([...this.obsolete, name])];
    this.entries.set(text, entry);
    return entry;
  }

  private remove(text: string): string {
    const { name } = this.entries.get(text)!.ready;
    this.entries.delete(text);
    return name;
  }
}
