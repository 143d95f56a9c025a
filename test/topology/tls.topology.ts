import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import pg from 'pg';
import SQL from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { serverFolder, startPostgres } from '../../scripts/postgres.js';
import { rejection } from '../support/async.js';
import { postgresBin } from './support/programs.js';

const SSL_REQUEST = 80877103;

async function startTlsServer() {
  const { folder, options, remove } = serverFolder(() => {});
  onTestFinished(remove);
  const [key, cert] = ['key', 'cert'].map((name) => path.join(folder, name));
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'.split(' ');
  execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { ...options, stdio: 'ignore' });
  const server = await startPostgres({
    bin: postgresBin(),
    settings: { ssl: 'on', ssl_key_file: key, ssl_cert_file: cert },
  });
  onTestFinished(() => server.stop());
  return { connectionString: server.url, ssl: { ca: fs.readFileSync(cert) } };
}

test('a pool of SQL.connect reads large results, streams and cancels over TLS', async () => {
  const pool = SQL.connect(await startTlsServer());
  expect(await SQL.oneRow('SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()')).toEqual({ ssl: true });
  const many = "SELECT n, repeat('é', 500) AS text FROM generate_series(1, 3000) n";
  const expected = Array.from({ length: 3000 }, (_, i) => ({ n: i + 1, text: 'é'.repeat(500) }));
  expect(await SQL.rows(many)).toEqual(expected);
  expect(await SQL.streamRows(many).readable().toArray()).toEqual(expected);
  const error = await rejection(SQL.query('SELECT pg_sleep(600)', [], { signal: AbortSignal.timeout(200) }));
  expect([error.name, pool.idleCount]).toEqual(['AbortError', 1]);
  await SQL.end();
});

test('a cancel on a TLS pool goes over TLS', async () => {
  const config = await startTlsServer();
  const firstWords = [];
  class Watched extends net.Socket {
    _write(data, encoding, done) {
      firstWords.push(data.readUInt32BE(4));
      super._write(data, encoding, done);
    }
  }
  const pool = new pg.Pool({ ...config, stream: () => new Watched() });
  await pool.query('SELECT');
  const error = await rejection(SQL.query('SELECT pg_sleep(600)', [], { pool, signal: AbortSignal.timeout(200) }));
  expect([error.name, error.outcomeUnknown, pool.idleCount]).toEqual(['AbortError', undefined, 1]);
  expect([firstWords.length > 1, [...new Set(firstWords)]]).toEqual([true, [SSL_REQUEST]]);
  await pool.end();
});
