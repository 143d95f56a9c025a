// What pgrecord needs from the inside of a `pg.Client`.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import pg from 'pg';

export interface Protocol extends EventEmitter {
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

export const internals = (client: pg.ClientBase): Internals => client as unknown as Internals;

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
