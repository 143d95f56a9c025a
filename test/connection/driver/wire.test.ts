import net from 'node:net';
import { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import copyStreams from 'pg-copy-streams';
import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { range } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';

const db = useDatabase(`CREATE TABLE lines (id serial PRIMARY KEY, a text, b text);
  CREATE FUNCTION noisy(n int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE '%', repeat('Z', n % 3 * 1500); RETURN true; END $$`);
const Line = recordClass('lines', { id: idField, a: { type: 'text' }, b: { type: 'text' } });

/** A socket that hands over what it receives in pieces of the sizes that `nextSize` gives. */
function choppySocket(nextSize) {
  const socket = new net.Socket();
  const write = (chunk, _, done) => void socket.write(chunk, done);
  const stream = new Duplex({ objectMode: true, read() {}, write, final: (done) => void socket.end(done) });
  socket.on('connect', () => stream.emit('connect')).on('close', () => stream.destroy());
  socket.on('data', (data) => {
    for (let at = 0; at < data.length;) stream.push(data.subarray(at, (at += nextSize())));
  });
  return Object.assign(stream, {
    connect: (...args) => socket.connect(...args),
    setNoDelay: () => socket.setNoDelay(),
    ref() {},
    unref() {},
  });
}

test('rows of any size arrive whole and in order, however the stream is cut and whatever comes between (seeded)', async () => {
  const text = fc
    .tuple(fc.constantFrom('', 'NNN', ' ', 'é😀', 'Z\x05I'), fc.constantFrom(0, 1, 80, 500, 30_000))
    .map(([unit, count]) => unit.repeat(count));
  const rows = fc.array(fc.record({ a: fc.option(text), b: fc.option(text) }, { noNullPrototype: true }), {
    minLength: 1,
    maxLength: 12,
  });
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 100, max: 5000 })), {
    maxLength: 5,
  });
  let [sizes, turn, notices] = [[1e6], 0, 0];
  const pool = db.newPool({ max: 1, stream: () => choppySocket(() => sizes[turn++ % sizes.length]) });
  pool.on('connect', (client) => client.on('notice', () => notices++));
  const arrivesWhole = fc.asyncProperty(rows, cuts, async (values, cutAt) => {
    sizes = [1e6];
    await Line.deleteWhere(pool, SQL.everyRow);
    await Line.insertMany(pool, values);
    [sizes, notices] = [[...cutAt, 300], 0];
    const found = await Line.find(pool, SQL.sql`noisy(id)`);
    expect(found.map(({ a, b }) => ({ a, b }))).toEqual(values);
    expect([found.some((line) => line.isDirty()), notices]).toEqual([false, values.length]);
    await expect(Line.find(pool, SQL.sql`1 / (id - ${found.at(-1).id}) < 1`)).rejects.toThrow('division by zero');
    expect((await pool.query('SELECT a, b FROM lines ORDER BY id')).rows).toEqual(values);
  });
  await fc.assert(arrivesWhole, { seed: 17, numRuns: 100 });
});

test('on the sockets of SQL.connect, large values, notices and a COPY of other code arrive whole', async () => {
  const values = range(40, (i) => ({ a: 'é'.repeat(i ** 3), b: String(i) }));
  await Line.deleteWhere(SQL.everyRow);
  await Line.insertMany(values);
  await SQL.connected(async (conn) => {
    const read = async () => (await Line.find(SQL.sql`noisy(id)`)).map(({ a, b }) => ({ a, b }));
    expect(await read()).toEqual(values);
    // pg-copy-streams pauses the socket and reads it by itself.
    const chunks = [];
    for await (const chunk of conn.query(copyStreams.to('COPY (SELECT a, b FROM lines ORDER BY id) TO STDOUT'))) {
      chunks.push(chunk);
      await sleep(1);
    }
    expect(Buffer.concat(chunks).toString()).toBe(values.map(({ a, b }) => `${a}\t${b}\n`).join(''));
    expect(await read()).toEqual(values);
  });
});
