import type pg from 'pg';
import { isServerError } from '../../errors.js';
import { announcedProcessId, internals, isBroken, type Protocol, sever } from './client.js';
import { clientLike, poolOf } from './pool.js';
import { GRACE_MS, settlesWithin, unlessAborted } from './waits.js';

const PAUSE_MS = 250;

/** Asks the server to cancel the client's running statement. Resolves to whether it has dealt with the request. */
function requestCancel(client: pg.ClientBase, timeout: number): Promise<boolean> {
  const { host, port, processID, secretKey, connection } = internals(client);
  const { stream } = poolOf(client)?.options ?? {};
  // One socket cannot be connected twice.
  if (stream && typeof stream !== 'function') return Promise.resolve(false);
  const { ssl, sslNegotiation } = connection;
  return new Promise<boolean>((resolve) => {
    const protocol = new (connection.constructor as new (config: object) => Protocol)({ stream, ssl, sslNegotiation });
    const timer = setTimeout(() => (resolve(false), protocol.stream.destroy()), timeout);
    let isSent = false;
    const send = (): void => (protocol.cancel(processID, secretKey), void (isSent = true));
    protocol
      .on('connect', () => (!ssl ? send() : sslNegotiation === 'direct' || protocol.requestSsl()))
      .on('sslconnect', send)
      // A server may close the socket without ending TLS first, so only an error before the request counts.
      .on('error', () => isSent || protocol.stream.destroy())
      .on('end', () => (clearTimeout(timer), resolve(isSent)));
    if (host.startsWith('/')) protocol.connect(`${host}/.s.PGSQL.${port}`);
    else protocol.connect(port, host);
  }).catch(() => false);
}

/**
 * Cancels what the client runs until `running` settles. A request that arrives before the statement starts is lost,
 * so it is repeated. If that fails, or a request may still be under way and hit a later statement, the connection is
 * dropped.
 */
export async function cancel(client: pg.ClientBase, running: Promise<unknown>): Promise<void> {
  const deadline = performance.now() + GRACE_MS;
  const left = (): number => Math.max(0, deadline - performance.now());
  while (left() > 0 && (await requestCancel(client, left()))) {
    if (await settlesWithin(running, Math.min(PAUSE_MS, left()))) return;
  }
  sever(client);
}

/** Drops a connection. The server would not notice that while a statement runs, so that is cancelled too. */
export function abandon(client: pg.ClientBase): void {
  if (!isBroken(client)) void requestCancel(client, GRACE_MS);
  sever(client);
}

/** Waits for a running statement, cancelling it on abort. One that finishes all the same keeps its result. */
export async function cancelOnAbort<T>(client: pg.ClientBase, running: Promise<T>, signal: AbortSignal): Promise<T> {
  const ignore = (): void => {};
  await unlessAborted(running.then(ignore, ignore), signal).catch(() => cancel(client, running));
  return running;
}

/** Asks on another connection whether the client's backend is at work, and not waiting for a client that it cannot hear. */
export async function isBackendBusy(client: pg.ClientBase): Promise<boolean> {
  const other = clientLike(client).on('error', () => {});
  async function ask(): Promise<boolean> {
    await other.connect();
    const text = `SELECT FROM pg_catalog.pg_stat_activity
      WHERE pid = $1 AND state NOT LIKE 'idle%' AND wait_event_type IS DISTINCT FROM 'Client'`;
    return (await other.query(text, [announcedProcessId(client)])).rowCount === 1;
  }
  // A server that refuses the connection is there at least.
  const answer = ask().catch(isServerError);
  const isBusy = (await settlesWithin(answer, GRACE_MS)) && (await answer);
  void other.end();
  return isBusy;
}
