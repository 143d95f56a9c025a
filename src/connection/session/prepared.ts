import { createHash } from 'node:crypto';
import { isServerError } from '../../errors.js';
import { type Command, type Preparation, UNPREPARED } from '../driver/command.js';

const LIMIT = 200;

/**
 * Builds the guard (see `Statement.guards`) for some SQL, from the names in that SQL, which are `$1`. The guard selects
 * each column that the SQL may bind a value for: the named columns of the named tables, or for an INSERT all their
 * columns.
 */
export const FIND_GUARD = `SELECT 'SELECT ' || string_agg(format('(SELECT %I FROM %s)', attname, attrelid::regclass), ', ')
FROM (SELECT attname, attrelid FROM pg_catalog.pg_class c
  JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace JOIN pg_catalog.pg_attribute ON attrelid = c.oid
  WHERE relname = ANY ($1) AND relkind IN ('r', 'p', 'v', 'm', 'f') AND has_schema_privilege(n.oid, 'USAGE')
    AND (pg_table_is_visible(c.oid) OR nspname = ANY ($1))
    AND attnum > 0 AND NOT attisdropped AND (attname = ANY ($1) OR 'insert' = ANY ($1)) LIMIT 1600) AS named`;

/** What a prepared statement fails with, before it starts, when the schema or the session has changed under it. */
const STALE_PLAN = /^(?:0A|26|42|XX)/;
/** What a prepared statement fails with when a value does not suit the parameter type that it was prepared with. */
const BAD_VALUE = /^2[23]/;
const STALE = Symbol('stale plan');

/** Whether a statement failed before it started, in a way that preparing it anew may mend. */
export function isStalePlan(error: unknown): boolean {
  return isServerError(error) && STALE in error;
}

/** The text of a guard, or that and the text of a statement which can serve in its place if it is prepared anyway. */
export type Guard = string | readonly [own: string, wider: string];

interface Entry {
  /** How to send the statement now that it is prepared. */
  readonly ready: Preparation;
  /** The guards as they were when the statement was parsed. A guard that was parsed again since would hide a change. */
  readonly guards: readonly (readonly [text: string, entry: Entry])[];
}

/** The statements that one connection has prepared. At the limit, the oldest makes room. */
export class PreparedStatements {
  private readonly entries = new Map<string, Entry>();
  private obsolete: string[] = [];

  /** The guards that `text` was prepared with, if it is prepared. */
  guardsOf(text: string): string[] | undefined {
    return this.entries.get(text)?.guards.map(([guard]) => guard);
  }

  /**
   * How to send `text`. It counts as prepared from now on, unless it is discarded.
   * @param trusted If it is given, other texts are prepared anew, and added to it.
   */
  plan(text: string, wanted: readonly Guard[], trusted?: Set<string>): Preparation {
    const known = this.entries.get(text);
    const isTrusted = !trusted || trusted.has(text);
    if (isTrusted && known?.guards.every((guard) => this.entries.get(guard[0]) === guard[1])) return known.ready;
    return this.prepare(text, wanted, trusted);
  }

  private prepare(text: string, wanted: readonly Guard[], trusted: Set<string> | undefined): Preparation {
    const guardTexts = wanted.map((guard) => {
      if (typeof guard === 'string') return guard;
      return !trusted && guard[1] !== text && this.entries.has(guard[1]) ? guard[1] : guard[0];
    });
    for (const one of trusted ? [text, ...guardTexts] : []) {
      if (!trusted!.has(one) && this.entries.has(one)) this.obsolete.push(this.remove(one));
      trusted!.add(one);
    }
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

  /**
   * Forgets the statements that are in doubt after a command failed or was not reached, and marks a stale plan's error.
   */
  noteFailure({ text, preparation, isBound }: Command, error: Error | undefined): void {
    if (preparation === UNPREPARED) return;
    if (preparation.parse) this.discard(text, preparation);
    const wasPrepared = !preparation.parse || preparation.guards.some(({ parse }) => !parse);
    if (!isServerError(error) || isBound || !wasPrepared) return;
    // The neighbours of a stale statement are likely stale too, and each would cost another transaction.
    if (STALE_PLAN.test(error.code!)) this.discardAll();
    else if (BAD_VALUE.test(error.code!) && !preparation.parse) this.discard(text, preparation);
    else return;
    Object.defineProperty(error, STALE, { value: true, configurable: true });
  }

  /**
   * Forgets the statements of a failed preparation. They may or may not exist on the server, so they are closed later.
   */
  private discard(text: string, { close, guards }: Preparation): void {
    for (const name of close) this.obsolete.push(name);
    for (const doubted of [text, ...guards.flatMap((guard) => (guard.parse ? guard.text : []))]) {
      if (this.entries.has(doubted)) this.obsolete.push(this.remove(doubted));
    }
  }

  discardAll(): void {
    for (const text of this.entries.keys()) this.obsolete.push(this.remove(text));
  }

  private add(text: string, guards: Entry['guards']): Entry {
    const name = `pgrecord_${createHash('sha256').update(text).digest('hex').slice(0, 32)}`;
    const described = guards.map(([guard, { ready }]) => ({ name: ready.name, text: guard, parse: false }));
    const entry = { ready: { name, parse: false, close: [], guards: described }, guards };
    // Close the name before parsing it, since a pooler may send us to a session that already has it.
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
