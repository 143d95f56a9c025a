// The database on which migrations are replayed: PGlite in memory, or a new one on a server.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import readline from 'node:readline';
import type pg from 'pg';
import { parsePgliteUrl } from '../connection/pglite/pool.js';
import { processState } from '../connection/pool/process.js';
import { query } from '../connection/raw.js';
import { withToolPool } from '../connection/route/tool-pool.js';
import { UsageError } from '../errors.js';

/** The argument with which the command line runs `keepScratch`. */
export const KEEPER = 'keep-scratch-database';

/**
 * Creates a database on the server of DATABASE_URL, prints its name, and drops it when stdin ends. This is a process of
 * its own, since that is the case however the check ends, even if it is killed.
 */
export async function keepScratch(): Promise<void> {
  const name = `pgrecord_check_${randomBytes(6).toString('hex')}`;
  const ended = once(process.stdin.resume(), 'end');
  await withToolPool({}, async () => {
    await query(`CREATE DATABASE ${name} TEMPLATE template0`);
    process.stdout.write(`${name}\n`);
    await ended;
    await query(`DROP DATABASE ${name} WITH (FORCE)`);
  });
}

async function withDatabaseOn<T>(server: string, work: (url: string) => Promise<T>): Promise<T> {
  const url = /^(?:postgres(?:ql)?|pg):\/\//i.test(server) && URL.canParse(server) ? new URL(server) : undefined;
  if (!url) throw new UsageError('--scratch takes the URL of a server, as in postgres://user@host:port/postgres.');
  const env = { ...process.env, DATABASE_URL: server };
  // In a group of its own, so that Ctrl-C does not reach it.
  const keeper = spawn(process.execPath, [process.argv[1], KEEPER], { env, detached: true });
  let said = '';
  keeper.stderr.setEncoding('utf8').on('data', (text: string) => (said += text));
  const closed = once(keeper, 'close');
  const failure = (what: string): Error =>
    new UsageError(`The scratch database could not be ${what}: ${said.replace(/^pgrecord: /m, '').trim()}`);
  const name = await Promise.race([
    once(readline.createInterface(keeper.stdout), 'line'),
    closed.then(() => undefined),
  ]);
  if (!name) throw failure('created');
  url.pathname = `/${name[0]}`;
  for (const key of [...url.searchParams.keys()]) if (/^(?:dbname|database)$/i.test(key)) url.searchParams.delete(key);
  const [outcome] = await Promise.allSettled([work(url.href)]);
  keeper.stdin.on('error', () => {}).end();
  if ((await closed)[0] !== 0) throw failure(`dropped, and is still there as ${name[0]}`);
  if (outcome.status === 'rejected') throw outcome.reason;
  return outcome.value;
}

/**
 * Runs `work` on an empty database. From then on, that is the only one which pgrecord reaches in this process, and the
 * one that the environment names.
 * @param schema That of the project's URL.
 */
export function withScratch<T>(
  server: string | undefined,
  schema: string | undefined,
  work: (pool: pg.Pool) => Promise<T>,
): Promise<T> {
  function confinedTo(own: string): Promise<T> {
    const hasPath = /[?&](?:schema|search_?path|current_?schema)=/i.test(own);
    const url = schema && !hasPath ? `${own}${own.includes('?') ? '&' : '?'}schema=${encodeURIComponent(schema)}` : own;
    processState.confinedTo = process.env.DATABASE_URL = url;
    // For a module that makes a client of `pg` from these variables, there is no such database.
    process.env.PGDATABASE = 'pgrecord migrate check';
    return withToolPool({ url }, work);
  }
  return server === undefined || parsePgliteUrl(server)?.folder === ''
    ? confinedTo('pglite:')
    : withDatabaseOn(server, confinedTo);
}
