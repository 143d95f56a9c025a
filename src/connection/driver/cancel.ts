// Cancels a running statement, which takes a second connection to the same server.
import net from 'node:net';
import pg from 'pg';
import { isServerError } from '../../errors.js';
import { isBroken, sever } from './client.js';
import { backendKeyOf, type Protocol, protocolOf } from './internals.js';
import { newClientOf } from './pool.js';
import { GRACE_MS, settlesWithin, unlessAborted } from './waits.js';

const PAUSE_MS = 250;

/** A client, and the pool whose config it was made with, where that is known. */
export interface CancelTarget {
  readonly client: pg.ClientBase;
  readonly pool: pg.Pool | undefined;
}

/**
 * Has a new socket go to the address that the client is connected to, since a name can stand for several servers. TLS
 * still checks the name. A socket with a `connect` of its own, such as a tunnel, is left to find its way.
 */
function aimAt(client: pg.ClientBase, { stream }: Protocol): void {
  const address = protocolOf(client).stream.remoteAddress;
  if (!address || stream.connect !== net.Socket.prototype.connect) return;
  const connect = stream.connect.bind(stream);
  stream.connect = ((port: number) => connect(port, address)) as typeof connect;
}

/** Asks the server to cancel the client's running statement. Resolves to whether it has dealt with the request. */
function requestCancel({ client, pool }: CancelTarget, timeout: number): Promise<boolean> {
  const { host, port } = client as pg.Client;
  const { processId, secretKey } = backendKeyOf(client);
  const { stream } = pool?.options ?? {};
  // One socket cannot be connected twice.
  if (stream && typeof stream !== 'function') return Promise.resolve(false);
  const { ssl, sslNegotiation, constructor } = protocolOf(client);
  return new Promise<boolean>((resolve) => {
    const protocol = new (constructor as new (config: object) => Protocol)({ stream, ssl, sslNegotiation });
    aimAt(client, protocol);
    let isSent = false;
    const timer = setTimeout(() => {
      resolve(false);
      protocol.stream.destroy();
    }, timeout);
    function send(): void {
      protocol.cancel(processId, secretKey);
      isSent = true;
    }
    protocol.on('sslconnect', send).on('connect', () => {
      if (!ssl) send();
      else if (sslNegotiation !== 'direct') protocol.requestSsl();
    });
    protocol.on('error', () => {
      // A server may close the socket without ending TLS first, so only an error before the request counts.
      if (!isSent) protocol.stream.destroy();
    });
    protocol.on('end', () => {
      clearTimeout(timer);
      resolve(isSent);
    });
    if (host.startsWith('/')) protocol.connect(`${host}/.s.PGSQL.${port}`);
    else protocol.connect(port, host);
  }).catch(() => false);
}

/**
 * Cancels what the client runs until `running` settles. A request that arrives before the statement starts is lost,
 * so it is repeated. If that fails, or a request may still be under way and hit a later statement, the connection is
 * dropped.
 */
export async function cancel(target: CancelTarget, running: Promise<unknown>): Promise<void> {
  const deadline = performance.now() + GRACE_MS;
  const left = (): number => Math.max(0, deadline - performance.now());
  while (left() > 0 && (await requestCancel(target, left()))) {
    if (await settlesWithin(running, Math.min(PAUSE_MS, left()))) return;
  }
  sever(target.client);
}

/** Drops a connection and cancels its statement, since a busy server would not notice the closed socket. */
export function cancelAndSever(target: CancelTarget): void {
  if (!isBroken(target.client)) void requestCancel(target, GRACE_MS);
  sever(target.client);
}

/** Waits for a running statement, cancelling it on abort. One that finishes all the same keeps its result. */
export async function cancelOnAbort<T>(target: CancelTarget, running: Promise<T>, signal: AbortSignal): Promise<T> {
  const ignore = (): void => {};
  await unlessAborted(running.then(ignore, ignore), signal).catch(() => cancel(target, running));
  return running;
}

/** Asks on another connection whether the client's backend is working, rather than idle or waiting for the client. */
export async function isBackendBusy({ client, pool }: CancelTarget): Promise<boolean> {
  const { host, port, database, user, password, ssl } = client as pg.Client;
  const other = pool ? newClientOf(pool) : new pg.Client({ host, port, database, user, password, ssl });
  other.on('error', () => {});
  aimAt(client, protocolOf(other));
  async function ask(): Promise<boolean> {
    await other.connect();
    const text = `SELECT FROM pg_catalog.pg_stat_activity
      WHERE pid = $1 AND state NOT LIKE 'idle%' AND wait_event_type IS DISTINCT FROM 'Client'`;
    return (await other.query(text, [backendKeyOf(client).processId])).rowCount === 1;
  }
  // A server that refuses the connection with an error is at least alive, so assume that the backend is busy.
  const answer = ask().catch(isServerError);
  const isBusy = (await settlesWithin(answer, GRACE_MS)) && (await answer);
  void other.end();
  return isBusy;
}
