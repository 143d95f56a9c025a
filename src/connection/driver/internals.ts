// Every member of `pg`, `pg-pool` and `pg-cursor` that pgrecord uses and their docs do not promise. Each has its reason
// here, and is checked when a client, pool or cursor is first used. No other file may name one.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type pg from 'pg';
import { UsageError } from '../../errors.js';

/** The protocol object that `pg` hands to each Submittable. */
export interface Protocol extends EventEmitter {
  stream: Socket;
  ssl: unknown;
  sslNegotiation?: string;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processId: number, secretKey: number): void;
  query(text: string): void;
  sync(): void;
  sendCopyFail(reason: string): void;
  endCopyFrom(): void;
}

/** A query as `pg` runs it: its own, a cursor, or a batch of ours. */
export interface Submittable {
  readonly text?: string;
  handleError(error: Error, protocol: Protocol): void;
}

interface ClientInternals {
  /** For the socket, which rows are read from directly, and for what the server says about queries of other code. */
  connection: Protocol;
  /**
   * The queries that wait. pgrecord puts its own queue here, so that a `conn.query` keeps its place among our
   * statements and cannot overtake a BEGIN that has not been sent. A wrapper round `query` would miss code that has
   * bound it.
   */
  _queryQueue: unknown;
  /** The deprecated name of `_queryQueue`, under which AWS X-Ray looks for the query that has just been made. */
  queryQueue: Submittable[];
  /** While it is false, `pg` does not emit `drain`. Only pgrecord's queue knows when no call is waiting. */
  hasExecuted: boolean;
  /** Has `pg` take the next query from the queue, if none is running. */
  _pulseQueryQueue(): void;
  /** Whether a query was running when pgrecord first saw the client. */
  readyForQuery?: boolean;
  /** `query_timeout` and `options`, after the config, the URL and the environment have been added up. */
  connectionParameters: { query_timeout: number | false | undefined; options: string | undefined };
  /** `processID` and `secretKey` name the session in a cancel request. `processID` also shows if there is a pooler. */
  processID: number;
  secretKey: number;
  /** Counts the client's releases. It shows that a client has gone back to a pool that pgrecord has no access to. */
  _poolUseCount?: number;
}

interface PoolInternals {
  /** For a connection beside the pool, as LISTEN needs. Without it, that is a plain `pg.Client`. */
  Client?: typeof pg.Client;
  /** Whether a client is one of the pool's, which decides whether a call joins a block on that client. */
  _clients: readonly pg.ClientBase[];
  /** Whether a client that is passed to a call has gone back to the pool. */
  _idle: readonly { client: pg.ClientBase }[];
}

interface CursorInternals {
  /** After an error a cursor would send Close without Sync, and the stray answer would reach whatever runs next. */
  state: string;
  _closePortal(): void;
}

const inside = (client: pg.ClientBase): ClientInternals => client as unknown as ClientInternals;

function unsupported(what: string, member: string): UsageError {
  return new UsageError(
    `This ${what} is not one of pg 8.21 or a later pg 8: its ${member} is missing or works in another way, as in ` +
      'older versions, pg-native and serverless drivers. Use a pool of pg itself, or a version that pgrecord supports.',
  );
}

/** What `pg` asks of its queue. */
export interface QueryQueue {
  /** Other code has made a query. */
  push(query: Submittable): void;
  /** `pg` is ready for the next one. */
  shift(): Submittable | undefined;
  /** A query has passed its `query_timeout`, and must not be sent if it still waits. */
  forget(query: Submittable): void;
}

/**
 * Stands in for the array that `pg` keeps its queue in. Its length is always 0, so `pg` leaves waiting queries to us.
 * Any other read of it, as by a tracer, sees `waiting`.
 */
class QueueStandIn {
  readonly #queue: QueryQueue;
  /** The queries that have been made on the client and not sent. */
  readonly #waiting: Submittable[];

  constructor(queue: QueryQueue, waiting: Submittable[]) {
    this.#queue = queue;
    this.#waiting = waiting;
  }

  static {
    function get(_: object, key: string, standIn: QueueStandIn): unknown {
      const member: unknown = #waiting in standIn ? Reflect.get(standIn.#waiting, key) : undefined;
      return typeof member === 'function' ? member.bind(standIn.#waiting) : member;
    }
    // An assignment by index would get a query past the queue.
    Object.setPrototypeOf(this.prototype, new Proxy({}, { get, set: refuseOtherQueue }));
  }

  get length(): number {
    return 0;
  }

  set length(length: number) {
    this.#waiting.length = length;
  }

  /** `pg` calls this to fail the waiting queries of a lost connection, which our queue does itself. */
  forEach(): void {}

  push(query: Submittable): void {
    this.#waiting.push(query);
    this.#queue.push(query);
  }

  shift(): Submittable | undefined {
    const next = this.#queue.shift();
    if (next) this.#drop(next);
    return next;
  }

  indexOf(query: Submittable): number {
    this.#queue.forget(query);
    this.#drop(query);
    return -1;
  }

  #drop(query: Submittable): void {
    const at = this.#waiting.indexOf(query);
    if (at >= 0) this.#waiting.splice(at, 1);
  }
}

function refuseOtherQueue(): never {
  throw unsupported('client', 'queue of queries');
}

/** Has `pg` run a query on a stand-in for the client, to see that it takes it from the queue, and only when ready. */
function drivesQueue(client: pg.ClientBase): boolean {
  let submitted = 0;
  const probe = { handleError(): void {}, submit: () => void submitted++ };
  const queue = new QueueStandIn({ push(): void {}, shift: () => probe, forget(): void {} }, []);
  // A copy, since V8 gives an object that has served as a prototype a shape of its own, and is slower on each client then.
  const standIn = Object.create(Reflect.getPrototypeOf(client), {
    ...Object.getOwnPropertyDescriptors(client),
    _queryQueue: { value: queue, writable: true },
    readyForQuery: { value: true, writable: true },
    emit: { value: () => false },
  }) as ClientInternals;
  try {
    standIn._pulseQueryQueue();
    standIn._pulseQueryQueue();
  } catch {
    return false;
  }
  return submitted === 1 && standIn.readyForQuery === false && standIn._queryQueue === queue;
}

const PROTOCOL_METHODS = ['connect', 'requestSsl', 'cancel', 'query', 'sync', 'sendCopyFail', 'endCopyFrom'] as const;
const PROTOCOL_EVENTS = ['commandComplete', 'errorMessage', 'readyForQuery'];

function isProtocol(protocol: Protocol | undefined): boolean {
  if (typeof protocol?.stream?.write !== 'function') return false;
  if (!PROTOCOL_METHODS.every((name) => typeof protocol[name] === 'function')) return false;
  // A client adds its listeners when it starts to connect, so one that has not started has none to check.
  return protocol.listenerCount('end') === 0 || PROTOCOL_EVENTS.every((name) => protocol.listenerCount(name) > 0);
}

export function checkClient(client: pg.ClientBase): void {
  if ((client as { pipeline?: boolean }).pipeline)
    throw new UsageError('The pipeline mode of pg is not supported. Use a pool without it.');
  const { connection, connectionParameters, _queryQueue } = inside(client);
  const checks = {
    getTransactionStatus: () => typeof client.getTransactionStatus === 'function',
    connection: () => isProtocol(connection),
    'queue of queries': () => Array.isArray(_queryQueue) && drivesQueue(client),
    connectionParameters: () => ['query_timeout', 'options'].every((name) => name in (connectionParameters ?? {})),
    'key for cancelling': () => 'processID' in client && 'secretKey' in client,
  };
  for (const [member, holds] of Object.entries(checks)) if (!holds()) throw unsupported('client', member);
}

/**
 * Puts `queue` in the place of the client's own.
 * @returns The queries that were waiting, and whether one is running.
 */
export function replaceQueue(client: pg.ClientBase, queue: QueryQueue): { waiting: Submittable[]; isBusy: boolean } {
  const { _queryQueue, readyForQuery } = inside(client);
  const waiting = _queryQueue as Submittable[];
  const standIn = new QueueStandIn(queue, waiting);
  Object.defineProperties(client, {
    // A `pg` that assigns a new queue would run queries past ours.
    _queryQueue: { get: () => standIn, set: refuseOtherQueue, enumerable: false },
    queryQueue: { get: () => waiting },
    hasExecuted: { get: () => false, set() {} },
  });
  // A pool hands out a new client just before it counts as ready, when it has no status yet.
  return { waiting, isBusy: !readyForQuery && client.getTransactionStatus() !== null };
}

/** The queries that wrappers of `client.query` see as waiting. */
export function waitingQueriesOf(client: pg.ClientBase): Submittable[] {
  return inside(client).queryQueue;
}

export function pulse(client: pg.ClientBase): void {
  inside(client)._pulseQueryQueue();
}

export function protocolOf(client: pg.ClientBase): Protocol {
  return inside(client).connection;
}

/** Does what the parser of `pg` does with a ReadyForQuery message, which it then does not get. */
export function passOnReady(protocol: Protocol, status: string): void {
  protocol.emit('readyForQuery', { name: 'readyForQuery', length: 5, status });
}

export function queryTimeout(client: pg.ClientBase): number {
  return Number(inside(client).connectionParameters.query_timeout || 0);
}

/** Takes `query_timeout` off a client, wherever that was set. */
export function allowEndlessQueries(client: pg.ClientBase): void {
  inside(client).connectionParameters.query_timeout = false;
}

export function startupOptions(client: pg.ClientBase): string {
  return inside(client).connectionParameters.options ?? '';
}

/** The key from the start-up message: the backend's own, or one that a pooler made up. */
export function backendKeyOf(client: pg.ClientBase): { processId: number; secretKey: number } {
  const { processID, secretKey } = inside(client);
  return { processId: processID, secretKey };
}

export function releaseCountOf(client: pg.ClientBase): number {
  return inside(client)._poolUseCount ?? 0;
}

/** Checks that the pool counts releases. Call it only for a client that pgrecord has released before. */
export function checkWasReleased(client: pg.ClientBase): void {
  if (releaseCountOf(client) === 0) throw unsupported('pool', 'count of releases');
}

export function checkPoolInternals(pool: pg.Pool): void {
  const { _clients, _idle } = pool as unknown as PoolInternals;
  const holds = _clients?.length === pool.totalCount && _idle?.length === pool.idleCount;
  if (!holds || !Array.isArray(_clients) || !Array.isArray(_idle)) throw unsupported('pool', 'list of clients');
}

export function clientClassOf(pool: pg.Pool): typeof pg.Client | undefined {
  return (pool as unknown as PoolInternals).Client;
}

export function clientsOf(pool: pg.Pool): readonly pg.ClientBase[] {
  return (pool as unknown as PoolInternals)._clients;
}

export function isIdleIn(pool: pg.Pool, client: pg.ClientBase): boolean {
  return (pool as unknown as PoolInternals)._idle.some((idle) => idle.client === client);
}

/** Makes a `pg-cursor`, or a `pg-query-stream` with its cursor inside, safe to close after an error. */
export function mendCursor(submittable: object): Submittable {
  const cursor = ((submittable as { cursor?: object }).cursor ?? submittable) as CursorInternals;
  if (typeof cursor._closePortal !== 'function' || typeof cursor.state !== 'string')
    throw unsupported('cursor', 'way of closing');
  const close = cursor._closePortal.bind(cursor);
  cursor._closePortal = () => {
    if (cursor.state === 'error') cursor.state = 'done';
    else close();
  };
  return submittable as Submittable;
}
