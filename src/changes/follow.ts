// `follow`: hands the changes of a slot to a handler, and comes back when the connection is lost.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import type { Pgoutput } from 'pg-logical-replication';
import { checkArity, checkCallback, checkOptions, isList } from '../checks.js';
import { currentContext, inContext } from '../connection/context/context.js';
import { clientConfigOf } from '../connection/driver/pool.js';
import { settlesWithin } from '../connection/driver/waits.js';
import { OUTSIDE_BLOCKS } from '../connection/listen.js';
import { refuseOnPglite } from '../connection/pglite/pool.js';
import { checkPool, getDefaultPool } from '../connection/pool/pool.js';
import { processState } from '../connection/pool/process.js';
import { type Origin, originOf } from '../connection/route/route.js';
import { joinedTransaction, withToolPool } from '../connection/route/tool-pool.js';
import { ConnectionError, isServerError, UsageError } from '../errors.js';
import { inert } from '../inert.js';
import { type RecordClass, type Table, tableOf } from '../record/table/table.js';
import { type Followed, isUnseen, locateTables, placeOf } from './catalog.js';
import { type Change, toChange } from './change.js';
import { CLOSING_MS, type Message, Replication, type Slot } from './replication.js';

export interface FollowOptions {
  publication: string;
  /** Made if it is not there. It keeps its place, and the server keeps WAL for it until it is dropped. */
  slot?: string | undefined;
  /** A direct connection, in place of one with the settings of the pool. */
  url?: string | undefined;
  /** The pool that the records belong to, in place of the default. */
  pool?: pg.Pool | undefined;
  /** Gets what a handler throws, each loss of the connection, and word of changes that will not arrive. By default, a warning of the process. */
  onError?: ((error: unknown) => void) | undefined;
}

export interface Feed {
  /** Gives a running handler two seconds, and hands out no more changes. A named slot stays. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

/** How often to try a slot that the connection of a dead process may still hold. */
const TRIES_WHEN_IN_USE = 7;
/** About six seconds. Not for ever, since the commit may be waiting for this feed as its synchronous standby. */
const WAITS_FOR_COMMIT = 7;

function warn(cause: unknown): void {
  const text = cause instanceof Error ? cause.message : String(cause);
  const shown = inert(text, '\n\t');
  process.emitWarning(cause instanceof Error && shown === text ? cause : shown);
}

class Follower {
  private readonly closing = new AbortController();
  private readonly database: { url?: string; pool?: pg.Pool };
  private readonly origin: Origin | undefined;
  /** By the oid of the table that a change is in. */
  private readonly targets = new Map<number, readonly Followed[]>();
  /** What `onError` has been told will not arrive. */
  private readonly gaps = new Set<string>();
  private followed: readonly Followed[] = [];
  private replication: Replication | undefined;
  private isInTransaction = false;
  /** The transaction that is being read, until its commit has been waited for. */
  private unawaited: number | undefined;
  private running: Promise<void> | undefined;
  private closed: Promise<void> | undefined;

  constructor(
    private readonly tables: readonly Table[],
    private readonly handler: (change: Change) => unknown,
    private readonly options: FollowOptions,
  ) {
    const { url, pool } = options;
    this.database = url === undefined ? { pool: checkPool(pool ?? getDefaultPool()) } : { url };
    refuseOnPglite(url ?? this.database.pool, 'follow');
    const home = pool ?? this.database.pool;
    this.origin = home && originOf(checkPool(home));
  }

  async start(): Promise<void> {
    for (let attempt = 0; ; attempt++) {
      try {
        await this.connect('lasting');
        this.running = this.run();
        return;
      } catch (error) {
        if (attempt >= TRIES_WHEN_IN_USE || !isServerError(error) || error.code !== '55006') throw error;
        await this.pause(attempt);
      }
    }
  }

  close(): Promise<void> {
    this.closing.abort();
    // The end of a transaction whose changes are all handled is still worth waiting for.
    if (!this.isInTransaction) this.replication?.fail(new Error('it was closed'));
    return (this.closed ??= settlesWithin(Promise.resolve(this.running), CLOSING_MS).then(() =>
      this.replication?.close(),
    ));
  }

  private get isClosed(): boolean {
    return this.closing.signal.aborted;
  }

  private ask<T>(work: (pool: pg.Pool) => Promise<T>): Promise<T> {
    return inContext({ settings: undefined }, () => withToolPool(this.database, work));
  }

  private async pause(attempt: number): Promise<void> {
    await sleep(Math.min(50 * 2 ** attempt, 5000), undefined, { signal: this.closing.signal }).catch(() => {});
  }

  private report(error: unknown): void {
    const { onError = warn } = this.options;
    if (!this.isClosed) new Promise((resolve) => resolve(onError(error))).catch(() => {});
  }

  private async connect(kind: Slot['kind']): Promise<void> {
    const { publication, slot: name } = this.options;
    const config = await this.ask(async (pool) => {
      this.followed = await locateTables(this.tables, publication, (gap) => {
        if (!this.gaps.has(gap)) this.report(new UsageError(gap));
        this.gaps.add(gap);
      });
      return clientConfigOf(pool);
    });
    if (this.isClosed) throw new UsageError('SQL.end() was called while the feed was being made.');
    const slot: Slot = name
      ? { name, kind }
      : { name: `pgrecord_${randomBytes(8).toString('hex')}`, kind: 'temporary' };
    const replication = (this.replication = new Replication(config));
    try {
      await replication.start(slot, publication);
    } catch (error) {
      await replication.close();
      throw error;
    }
  }

  private async run(): Promise<void> {
    for (let attempt = 0; !this.isClosed; attempt++) {
      try {
        if (attempt > 0) await this.connect('existing');
        if (attempt > 0 && !this.options.slot)
          this.report(
            new ConnectionError(
              'The feed is back, and has missed the changes in between. A named slot would keep them.',
            ),
          );
        await this.read(this.replication!, () => (attempt = 0));
      } catch (error) {
        this.report(error);
      }
      if (this.isClosed) return;
      await this.replication!.close();
      await this.pause(attempt);
    }
  }

  private async read(replication: Replication, onProgress: () => void): Promise<void> {
    for (this.isInTransaction = false; this.isInTransaction || !this.isClosed;) {
      for (const message of await replication.next()) {
        if (message.tag === 'begin') [this.isInTransaction, this.unawaited] = [true, message.xid];
        else if (message.tag === 'commit') {
          this.isInTransaction = false;
          replication.confirm(message.commitEndLsn!);
          onProgress();
        }
        // Between transactions, all up to here is either handled or of no interest, so the server need not keep it.
        else if (message.tag === 'keepalive' && !this.isInTransaction) replication.confirm(message.lsn);
        else if (message.tag === 'relation') await this.place(message);
        else for (const make of this.changesIn(message)) if (!(await this.deliver(make))) return;
      }
    }
  }

  /** Until then, the catalog does not show what the transaction did to a table. */
  private async waitForCommit(table: string): Promise<void> {
    const xid = this.unawaited;
    if (xid === undefined) return;
    this.unawaited = undefined;
    for (let attempt = 0; await this.ask(() => isUnseen(xid)); attempt++) {
      if (attempt === WAITS_FOR_COMMIT) {
        const problem = `A commit that changed ${table} cannot be seen yet, and may be waiting for a synchronous standby.`;
        return this.report(
          new UsageError(`${problem} If it attached or detached a table, the feed misplaces that table's rows.`),
        );
      }
      await this.pause(attempt);
      this.closing.signal.throwIfAborted();
    }
  }

  /** Finds the classes whose rows a table holds. The server describes it again whenever it may have changed. */
  private async place({ relationOid, schema, name }: Pgoutput.MessageRelation): Promise<void> {
    const { followed, targets } = this;
    const [oid, qualified] = [relationOid >>> 0, `${schema}.${name}`];
    const earlier = targets.get(relationOid) ?? [];
    const known = followed.filter((one) => one.name === qualified || one.oid === oid || one.descendants?.includes(oid));
    if (known.some((one) => one.name === qualified)) return void targets.set(relationOid, known);
    await this.waitForCommit(qualified);
    const { tables, isPublished } = await this.ask(() => placeOf(oid, this.tables, this.options.publication));
    const now = followed.filter(({ table }) => tables.includes(table));
    const former = followed.filter(
      (one) => !now.includes(one) && [...known, ...earlier].some(({ table }) => table === one.table),
    );
    // If it is in the publication no more, it was there through its parent when it made the change.
    targets.set(relationOid, isPublished ? now : [...now, ...former]);
    const isDoubtful = isPublished
      ? former.length > 0
      : now.length + former.length === 0 && followed.some((one) => one.descendants);
    if (!isDoubtful) return;
    const problem = `Changes of ${qualified} are passed over. It has been detached, renamed or dropped, and may have held rows of a class.`;
    this.report(
      new UsageError(`${problem} For partitions, a publication with publish_via_partition_root avoids this.`),
    );
  }

  /** Each makes a change anew, so that a repeat does not see what a failed handler did to its record. */
  private changesIn(message: Message): (() => Change)[] {
    const targetsOf = ({ relationOid }: Pgoutput.MessageRelation): readonly Followed[] =>
      this.targets.get(relationOid)!;
    if (message.tag === 'truncate') {
      return [...new Set(message.relations.flatMap(targetsOf))].map((one) => {
        const emptied = message.relations
          .filter((relation) => targetsOf(relation).includes(one))
          .map(({ schema, name }) => `${schema}.${name}`);
        const partitions = emptied.some((name) => name !== one.name) ? { partitions: emptied } : {};
        return () => ({ kind: 'truncate', record: null, key: null, recordClass: one.table.recordClass, ...partitions });
      });
    }
    if (message.tag !== 'insert' && message.tag !== 'update' && message.tag !== 'delete') return [];
    return targetsOf(message.relation).map(
      (one) => () => toChange(one, message, this.origin, (error) => this.report(error)),
    );
  }

  /** With a named slot, a change is handed out until its handler resolves. Returns false if the feed closed first. */
  private async deliver(make: () => Change): Promise<boolean> {
    for (let attempt = 0; !this.isClosed; attempt++) {
      try {
        await this.handler(make());
        return true;
      } catch (error) {
        this.report(error);
        if (!this.options.slot) return true;
        await this.pause(attempt);
      }
    }
    return false;
  }
}

/** Calls `handler` with each committed change to the tables of these classes, one at a time and in commit order. */
export async function follow<C extends RecordClass>(
  classes: readonly C[],
  handler: (change: Change<C>) => unknown,
  options: FollowOptions,
): Promise<Feed> {
  checkArity(arguments, 3, 'follow');
  checkCallback(handler, 'follow');
  checkOptions(options ?? {}, ['publication', 'slot', 'url', 'pool', 'onError'], 'follow');
  const { publication, slot, onError } = options ?? {};
  if (!isList(classes) || classes.length === 0) throw new UsageError('follow takes an array of record classes.');
  if (typeof publication !== 'string' || !publication) throw new UsageError('follow needs the name of a publication.');
  if (slot !== undefined && !(typeof slot === 'string' && /^[a-z\d_]{1,63}$/.test(slot)))
    throw new UsageError('The name of a slot is 1 to 63 lower-case letters, digits and underscores.');
  if (onError !== undefined) checkCallback(onError, 'onError');
  if (currentContext().blocks && joinedTransaction({ pool: options.pool }))
    throw new UsageError('follow waits for open transactions to end, so it cannot start inside one.');
  const follower = new Follower([...new Set(classes)].map(tableOf), handler as (change: Change) => unknown, options);
  function close(): Promise<void> {
    processState.closers.delete(close);
    return follower.close();
  }
  processState.closers.add(close);
  try {
    await inContext(OUTSIDE_BLOCKS, () => follower.start());
  } catch (error) {
    await close();
    throw error;
  }
  return { close, [Symbol.asyncDispose]: close };
}
