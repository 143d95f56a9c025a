// Everything that leans on `pg` beyond its documented interface is in this file.
import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import pg from 'pg';
import { UsageError } from '../errors.js';
import type { Parameter } from '../types/untyped.js';
import { encodeRequest, type Preparation, type RawRow, RowTap, unpack } from './wire.js';

export type { RawRow };

export interface RowReader<T> {
  (raw: RawRow): T;
  /** The same for a packed row, where that is faster than unpacking it. */
  packed?: (packed: string) => T;
}

export const asIs: RowReader<RawRow> = (raw) => raw;

export interface ResultColumn {
  name: string;
  dataTypeID: number;
}

export interface Request<T> {
  readonly text: string;
  /** Without values the text goes by the simple protocol, and may be several statements. */
  readonly values?: readonly Parameter[];
  /** Turns each row into a result as it arrives. */
  readonly read?: RowReader<T>;
  /** In place of `read`, for SQL whose columns have to be asked for. */
  readonly describe?: (columns: readonly ResultColumn[]) => RowReader<T>;
}

export interface Result<T> {
  rows: T[];
  /** Empty for a request with values and without `describe`. */
  columns: readonly ResultColumn[];
  /** The server's command tag, such as `UPDATE 3`. */
  tag: string;
  rowCount: number | null;
}

interface Protocol extends EventEmitter {
  stream: Socket;
  connect(portOrPath: number | string, host?: string): void;
  cancel(processId: number, secretKey: number): void;
  query(text: string): void;
  sync(): void;
  sendCopyFail(reason: string): void;
}

interface Internals {
  connection: Protocol;
  readyForQuery: boolean;
  _queryable: boolean;
  _ending: boolean;
  connectionParameters: { query_timeout: number | false | undefined; options: string | undefined };
  processID: number;
  secretKey: number;
  host: string;
  port: number;
}

const internals = (client: pg.ClientBase): Internals => client as unknown as Internals;

const taps = new WeakMap<Protocol, RowTap>();

/** Leaves the socket with one data listener, as pg-copy-streams expects. With any other number it is left alone. */
function tapOf(protocol: Protocol): RowTap | undefined {
  if (taps.has(protocol)) return taps.get(protocol);
  const { stream } = protocol;
  const listeners = stream.listeners('data') as ((chunk: Buffer) => void)[];
  if (listeners.length !== 1) return undefined;
  const rows = new RowTap(listeners[0]);
  stream.on('data', (chunk: Buffer) => rows.write(chunk)).off('data', listeners[0]);
  taps.set(protocol, rows);
  return rows;
}

/** A `pg` Submittable that hands each row's text straight to a reader, with no Describe unless asked. */
class Exchange<T> {
  private readonly result: Result<T> = { rows: [], columns: [], tag: '', rowCount: null };
  private read: RowReader<T> | undefined;
  private failure: Error | undefined;
  /** Readers run constructors and codecs, which must see the caller's async context and not the socket's. */
  private readonly caller: AsyncResource | undefined;

  /** @param callback `pg` replaces it with a wrapper to apply `query_timeout`. */
  constructor(
    private readonly request: Request<T>,
    private readonly preparation: Preparation,
    public callback: (error: Error | undefined, result?: Result<T>) => void,
  ) {
    this.read = request.read;
    if (request.describe || (this.read && this.read !== asIs)) this.caller = new AsyncResource('pgrecord');
  }

  submit(protocol: Protocol): void {
    const { text, values, describe } = this.request;
    if (this.read || describe) tapOf(protocol)?.start((packed) => this.takeRow(packed), this.caller);
    if (!values) protocol.query(text);
    else if (protocol.stream.writable) protocol.stream.write(encodeRequest(text, values, this.preparation, !!describe));
  }

  // These run inside the socket's data event, where a throw would end the process.
  handleRowDescription(message: { fields: ResultColumn[] }): void {
    this.result.columns = message.fields;
    try {
      this.read = this.request.describe?.(message.fields) ?? this.read;
    } catch (error) {
      this.abandonRows(error);
    }
  }

  handleDataRow(message: { fields: RawRow }): void {
    if (this.caller) this.caller.runInAsyncScope(() => this.takeRow(message.fields));
    else this.takeRow(message.fields);
  }

  handleCommandComplete({ text }: { text: string }): void {
    const count = Number(text.slice(text.lastIndexOf(' ') + 1));
    this.result.tag = text;
    this.result.rowCount = Number.isNaN(count) ? null : count;
  }

  handleCopyInResponse(protocol: Protocol): void {
    protocol.sendCopyFail('use SQL.copyFrom');
    // The server ignored the first Sync, which arrived while it waited for data.
    if (this.request.values) protocol.sync();
  }

  handleCopyData(): void {
    this.failure ??= new UsageError(
      'COPY TO STDOUT has nowhere to write here. Use SQL.copyTo, or pgrecord query with a SELECT.',
    );
  }

  handleEmptyQuery(): void {}

  handleError(error: Error): void {
    this.callback(error);
  }

  handleReadyForQuery(): void {
    this.callback(this.failure, this.result);
  }

  private takeRow(row: RawRow | string): void {
    try {
      const { read } = this;
      if (read)
        this.result.rows.push(typeof row !== 'string' ? read(row) : read.packed ? read.packed(row) : read(unpack(row)));
    } catch (error) {
      this.abandonRows(error);
    }
  }

  private abandonRows(error: unknown): void {
    this.failure = (error as Error | undefined) ?? new Error('A row could not be read.');
    this.read = undefined;
  }
}

export function submit<T>(client: pg.ClientBase, request: Request<T>, preparation: Preparation): Promise<Result<T>> {
  return new Promise((resolve, reject) => {
    const exchange = new Exchange(request, preparation, (error, result) => (error ? reject(error) : resolve(result!)));
    client.query(exchange as unknown as pg.Submittable);
  });
}

export interface Observer {
  bound(): void;
  completed(tag: string): void;
  failed(error: pg.DatabaseError): void;
  settingChanged(name: string, value: string): void;
}

/** Follows all traffic on a client, queries that do not come from pgrecord included. */
export function observe(client: pg.ClientBase, observer: Observer): void {
  internals(client)
    .connection.on('bindComplete', () => observer.bound())
    .on('commandComplete', (message: { text: string }) => observer.completed(message.text))
    .on('errorMessage', (error: pg.DatabaseError) => observer.failed(error))
    .on('parameterStatus', (message: { parameterName: string; parameterValue: string }) =>
      observer.settingChanged(message.parameterName, message.parameterValue),
    );
}

export function isBroken(client: pg.ClientBase): boolean {
  const { _queryable, _ending, connection } = internals(client);
  return !_queryable || _ending || connection.stream.destroyed;
}

export function isReady(client: pg.ClientBase): boolean {
  return internals(client).readyForQuery;
}

/** Resolves when the server has finished answering, or the connection is gone. `pg` reports an error before that. */
export function whenReady(client: pg.ClientBase): Promise<void> {
  if (isReady(client) || isBroken(client)) return Promise.resolve();
  const { connection } = internals(client);
  return new Promise((resolve) => {
    const done = (): void => {
      connection.off('readyForQuery', done).off('end', done);
      resolve();
    };
    connection.on('readyForQuery', done).on('end', done);
  });
}

export function queryTimeout(client: pg.ClientBase): number {
  return Number(internals(client).connectionParameters.query_timeout || 0);
}

/** Submits a cursor or COPY. `query_timeout` would limit its whole life, and ends a cursor as if it had run out of rows. */
export function submitUntimed<T extends pg.Submittable>(client: pg.ClientBase, submittable: T): T {
  const parameters = internals(client).connectionParameters;
  const timeout = parameters.query_timeout;
  parameters.query_timeout = false;
  try {
    return client.query(submittable);
  } finally {
    parameters.query_timeout = timeout;
  }
}

/** Drops the socket, which fails whatever runs on it. */
export function sever(client: pg.ClientBase): void {
  internals(client).connection.stream.destroy();
}

/** The process id from the start-up message: the backend's own, or one that a pooler made up. */
export function announcedProcessId(client: pg.ClientBase): number {
  return internals(client).processID;
}

/** Asks the server to cancel the client's running statement. Resolves to whether it has dealt with the request. */
export function requestCancel(client: pg.ClientBase, timeout: number): Promise<boolean> {
  const { host, port, processID, secretKey } = internals(client);
  const protocol = new pg.Connection() as unknown as Protocol;
  return new Promise((resolve) => {
    let heard = true;
    protocol.stream.setTimeout(timeout, () => protocol.stream.destroy(new Error('timeout')));
    protocol
      .on('connect', () => protocol.cancel(processID, secretKey))
      .on('error', () => (heard = false))
      .on('end', () => resolve(heard));
    if (host.startsWith('/')) protocol.connect(`${host}/.s.PGSQL.${port}`);
    else protocol.connect(port, host);
  });
}

/** Identifies one checkout: a pool gives its client a new `release` each time. Undefined for a standalone client. */
export function leaseOf(client: pg.ClientBase): unknown {
  return (client as { release?: unknown }).release;
}

export function isBackInPool(client: pg.ClientBase): boolean {
  return client.listeners('error').some((listener) => listener.name === 'idleListener');
}

const samples = new WeakMap<pg.Pool, pg.Client>();

/** A client that is never connected, to show what the pool's config and the environment add up to. */
function sampleOf(pool: pg.Pool): pg.Client {
  return samples.get(pool) ?? samples.set(pool, new pg.Client(pool.options)).get(pool)!;
}

function sessionOf(client: pg.ClientBase): string {
  const { host, port, database, user } = client as pg.Client;
  return JSON.stringify([host, port, database, user, internals(client).connectionParameters.options]);
}

/** Whether the client is one of the pool's, or a standalone one that was connected in the same way. */
export function belongsTo(pool: pg.Pool, client: pg.ClientBase): boolean {
  if (leaseOf(client)) return (pool as unknown as { _clients: pg.ClientBase[] })._clients.includes(client);
  return sessionOf(sampleOf(pool)) === sessionOf(client);
}

/** Whether a standalone client's database has the same name as the pool's. */
export function mayBelongTo(pool: pg.Pool, client: pg.ClientBase): boolean {
  return !leaseOf(client) && sampleOf(pool).database === (client as pg.Client).database;
}

export function isAcquireTimeout(error: Error): boolean {
  return error.message === 'timeout exceeded when trying to connect';
}

export function isMissingPassword(error: Error): boolean {
  return error.message.includes('client password must be');
}
