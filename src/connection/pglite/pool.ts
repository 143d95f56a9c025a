// The pool for a `pglite:` URL: one connection, to a PostgreSQL that runs in this process.
import fs from 'node:fs';
import path from 'node:path';
import pg from 'pg';
import { connectionError, UsageError } from '../../errors.js';
import { currentContext, type Enclosing } from '../context/context.js';
import { socketOf } from '../driver/client.js';
import { clientsOf } from '../driver/internals.js';
import { withUrlParameters } from '../driver/url.js';
import { Database, type Holder } from './database.js';
import { needsSecondConnection, PgliteSocket } from './socket.js';

/** As PGlite itself spells it, and as SQLite does. */
const IN_MEMORY = /^\s*(?:memory:\/\/|:?memory:\s*$)/i;

/** The folder as it is written, which is empty for a database in memory, and the query. Undefined for any other URL. */
export function parsePgliteUrl(url: string | undefined): { folder: string; query: string } | undefined {
  const [, folder, query] = /^\s*pglite:(?:\/\/)?([^?]*)(.*)$/i.exec(url ?? '') ?? [];
  if (folder === undefined) return undefined;
  return { folder: IN_MEMORY.test(folder) ? '' : folder.trim(), query };
}

/** The same for every spelling of one folder, whether or not that is there yet. */
function realPathOf(folder: string): string {
  const parent = path.dirname(folder);
  return fs.existsSync(folder) || parent === folder
    ? fs.realpathSync(folder)
    : path.join(realPathOf(parent), path.basename(folder));
}

function isHeldAround(holder: Holder | undefined, blocks: Enclosing | undefined): boolean {
  if (!blocks || !holder) return false;
  const { root, client } = blocks.block;
  return (root.state === 'open' && (socketOf(client) as unknown) === holder) || isHeldAround(holder, blocks.outer);
}

type Callback = (error: Error | undefined, client?: pg.PoolClient, release?: (error?: unknown) => void) => void;

export class PglitePool extends pg.Pool {
  readonly database: Database;

  /** @param isInTest Whether a test of `pgrecord/testing` has the pool's connection. */
  constructor(
    config: pg.PoolConfig,
    private readonly isInTest: (pool: pg.Pool) => boolean,
  ) {
    const { folder, query } = parsePgliteUrl(config.connectionString)!;
    const database = Database.of(folder ? realPathOf(path.resolve(folder)) : undefined);
    const owner = {
      owns: (socket: object): boolean => clientsOf(this).some((client) => socketOf(client) === socket),
      closeIfIdle: (): void => {
        if (this.idleCount > 0 && database.isWanted) socketOf(clientsOf(this)[0]).destroy();
      },
    };
    super({
      ...withUrlParameters({ ...config, connectionString: `postgres://postgres@pglite/postgres${query}` }),
      stream: () => new PgliteSocket(database, owner),
      ssl: false,
      max: 1,
      allowExitOnIdle: true,
    });
    this.database = database;
    database.addPool();
    this.on('release', () => process.nextTick(owner.closeIfIdle));
  }

  /** Why a call that asked for the connection now would wait for itself, if it would. */
  private deadlock(): string | undefined {
    const { blocks, left, copying } = currentContext();
    const { holder } = this.database;
    if (copying?.client && (socketOf(copying.client) as unknown) === holder)
      return needsSecondConnection('A query in the source or destination of a COPY', 'Read its rows first');
    if (isHeldAround(holder, blocks) || isHeldAround(holder, left)) {
      const what =
        'Work that leaves its transaction or block, as SQL.detached, pool.query and the source of copyFrom do,';
      return needsSecondConnection(what, 'Do it before or afterwards');
    }
    if (!this.isInTest(this)) return undefined;
    return needsSecondConnection('During beginTest, a query on the pool itself', 'Use SQL.query');
  }

  private async checkOut(): Promise<pg.PoolClient> {
    const deadlock = this.deadlock();
    if (deadlock) throw new UsageError(deadlock);
    // Before the pool's own time limit starts, since PGlite can take seconds to create a database.
    if (!this.ending) {
      await this.database.start().catch((cause) => Promise.reject(connectionError('Could not start PGlite', cause)));
    }
    for (const finish of this.database.openStreams) finish();
    this.database.waitingCalls++;
    return await super.connect().finally(() => this.database.waitingCalls--);
  }

  override connect(): Promise<pg.PoolClient>;
  override connect(callback: Callback): void;
  override connect(callback?: Callback): Promise<pg.PoolClient> | void {
    if (!callback) return this.checkOut();
    this.checkOut().then((client) => callback(undefined, client, client.release.bind(client) as never), callback);
  }

  override end(): Promise<void>;
  override end(callback: () => void): void;
  override end(callback?: (error?: unknown) => void): Promise<void> | void {
    const ended = super.end().then(() => this.database.removePool());
    if (!callback) return ended;
    ended.then(() => callback(), callback);
  }
}

/** For a call that needs a connection beside those of its pool. */
export function refuseOnPglite(poolOrUrl: pg.Pool | string | undefined, call: string): void {
  if (typeof poolOrUrl === 'string' ? parsePgliteUrl(poolOrUrl) : poolOrUrl instanceof PglitePool)
    throw new UsageError(needsSecondConnection(call));
}
