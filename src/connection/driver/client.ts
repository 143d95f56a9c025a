// What pgrecord needs from the inside of a `pg.Client`.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import pg from 'pg';
import { UsageError } from '../../errors.js';
import { fieldsOf, type RawRow, type ServerRow } from './rows.js';
import type { Result } from './step.js';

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

interface Internals {
  connection: Protocol;
  readyForQuery: boolean;
  hasExecuted: boolean;
  pipeline?: boolean;
  _queryable: boolean;
  _ending: boolean;
  _txStatus: string | null;
  _activeQuery: { text?: string } | null;
  _queryQueue: object[];
  _pulseQueryQueue(): void;
  _types: pg.CustomTypesConfig;
  _poolUseCount?: number;
  connectionParameters: { query_timeout: number | false | undefined; options: string | undefined };
  processID: number;
  secretKey: number;
  host: string;
  port: number;
}

export const internals = (client: pg.ClientBase): Internals => client as unknown as Internals;

export function checkClient(client: pg.ClientBase): void {
  const { connection, pipeline, _queryQueue } = internals(client);
  if (pipeline) throw new UsageError('The pipeline mode of pg is not supported. Use a pool without it.');
  if (typeof client.getTransactionStatus === 'function' && connection && _queryQueue) return;
  throw new UsageError(
    'This client is not one of pg 8.21 or later: it lacks getTransactionStatus or a connection of its own, as those ' +
      'of older versions, pg-native and serverless drivers do. Use a pool of pg itself.',
  );
}

export interface Observer {
  completed(tag: string): void;
  /** @param text That of the failed query, if other code sent it. */
  failed(error: pg.DatabaseError, text: string | undefined): void;
  settingChanged(name: string, value: string): void;
}

/** Follows all traffic on a client, queries that do not come from pgrecord included. */
export function observe(client: pg.ClientBase, observer: Observer): void {
  const inside = internals(client);
  inside.connection
    .on('commandComplete', (message: { text: string }) => observer.completed(message.text))
    .prependListener('errorMessage', (error: pg.DatabaseError) => observer.failed(error, inside._activeQuery?.text))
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

/** A pool hands out a new client just before it counts as ready. */
export function isIdle(client: pg.ClientBase): boolean {
  const { readyForQuery, _txStatus, _queryQueue } = internals(client);
  return readyForQuery || (_txStatus === null && _queryQueue.length === 0);
}

/** Has the client report a transaction whose BEGIN is still to be sent, or no longer. The server's next answer rules. */
export function expectTransaction(client: pg.ClientBase, expected: boolean): void {
  internals(client)._txStatus = expected ? 'T' : 'I';
}

export function queryTimeout(client: pg.ClientBase): number {
  return Number(internals(client).connectionParameters.query_timeout || 0);
}

export function startupOptions(client: pg.ClientBase): string {
  return internals(client).connectionParameters.options ?? '';
}

/** Drops the socket, which fails whatever runs on it. */
export function sever(client: pg.ClientBase): void {
  internals(client).connection.stream.destroy();
}

/** The process id from the start-up message: the backend's own, or one that a pooler made up. */
export function announcedProcessId(client: pg.ClientBase): number {
  return internals(client).processID;
}

interface ResultBuilder extends pg.QueryResult {
  addFields(fields: readonly object[]): void;
  addCommandComplete(message: { text: string }): void;
  parseRow(fields: RawRow): pg.QueryResultRow;
}

/** The result that `pg` would have built, with the client's type parsers. */
export function toPgResult(client: pg.ClientBase, { columns, rows, tag }: Result<ServerRow>): pg.QueryResult {
  const result = new pg.Result('', internals(client)._types as never) as unknown as ResultBuilder;
  if (columns.length > 0 || rows.length > 0) result.addFields(columns);
  result.rows = rows.map((row) => result.parseRow(fieldsOf(row)));
  if (tag) result.addCommandComplete({ text: tag });
  return result;
}

export function socketOf(client: pg.ClientBase): Duplex {
  return internals(client).connection.stream;
}

/** Takes `query_timeout` off a client, wherever that was set. */
export function allowEndlessQueries(client: pg.ClientBase): void {
  internals(client).connectionParameters.query_timeout = false;
}

/** Sends CopyDone. */
export function endCopy(client: pg.ClientBase): void {
  internals(client).connection.endCopyFrom();
}
