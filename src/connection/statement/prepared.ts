import { createHash } from 'node:crypto';
import type { Preparation } from '../driver/messages.js';
import type { Connection } from '../session/connection.js';

const LIMIT = 200;

export const UNPREPARED: Preparation = { name: '', parse: true, close: [] };

/** The statements that one connection has prepared. At the limit, the oldest makes room. */
class PreparedStatements {
  /** The connection's count of them when this last looked. */
  deallocations = 0;
  private readonly ready = new Map<string, Preparation>();
  private obsolete: string[] = [];

  /** How to send `text`. It counts as prepared only after `confirm`. */
  plan(text: string): Preparation {
    const known = this.ready.get(text);
    if (known) return known;
    if (this.ready.size >= LIMIT) {
      const [oldest] = this.ready;
      this.discard(...oldest);
    }
    const name = `pgrecord_${createHash('sha256').update(text).digest('hex').slice(0, 32)}`;
    // The name itself is closed first, since a pooler may put this on a session that already has it.
    const close = [...this.obsolete, name];
    this.obsolete = [];
    return { name, parse: true, close };
  }

  confirm(text: string, { name }: Preparation): void {
    this.ready.set(text, { name, parse: false, close: [] });
  }

  /** For a statement that failed, and so may or may not exist on the server. */
  discard(text: string, { name }: Preparation): void {
    this.ready.delete(text);
    this.obsolete.push(name);
  }

  discardAll(): void {
    for (const [text, preparation] of this.ready) this.discard(text, preparation);
  }
}

const byConnection = new WeakMap<Connection, PreparedStatements>();

export function preparedOn(connection: Connection): PreparedStatements {
  let prepared = byConnection.get(connection);
  if (!prepared) byConnection.set(connection, (prepared = new PreparedStatements()));
  if (prepared.deallocations !== connection.deallocations) prepared.discardAll();
  prepared.deallocations = connection.deallocations;
  return prepared;
}
