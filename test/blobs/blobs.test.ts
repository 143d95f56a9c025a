import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import SQL from 'pgrecord';
import { deleteLargeObject, largeObjectSize, readColumn, readLargeObject, writeLargeObject } from 'pgrecord/blobs';
import { beginTest } from 'pgrecord/testing';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { gate, rejection } from '../support/async.js';
import { Member, threeMembers, useClub } from '../support/club.js';
import { scratch } from '../support/files.js';
import { node } from '../support/processes.js';

const db = useClub(threeMembers);
beforeEach(() => db.observe('SELECT lo_unlink(oid) FROM pg_largeobject_metadata'));
afterEach(() => expect.poll(() => SQL.poolStatus().total - SQL.poolStatus().idle).toBe(0));
const stored = async () => (await db.observe('SELECT FROM pg_largeobject_metadata')).length;
const RANDOM = randomBytes(3 * 2 ** 20 + 5);
const REPEATED = Buffer.alloc(RANDOM.length, 'abcdefg\0');

const asObject = async (bytes) => {
  const oid = await writeLargeObject(bytes);
  return {
    read: (options?) => readLargeObject(oid, options),
    spoil: () => db.observe(`SELECT lo_put($1, 3000000, 'spoilt')`, [oid]),
  };
};
const asColumn = async (bytes) => {
  await Member.updateWhere({ id: 1 }, { photo: bytes }, { returns: [] });
  return {
    read: (options?) => readColumn(Member, 1, 'photo', options),
    spoil: () => db.observe(`UPDATE members SET photo = 'x'; `).then(() => db.observe('VACUUM members')),
  };
};

describe.each([
  ['a large object', asObject, RANDOM],
  ['a column', asColumn, RANDOM],
  ['a compressed column', asColumn, REPEATED],
])('%s', (_, store, bytes) => {
  test('reads whole or by range, with both ends included', async () => {
    const { read } = await store(bytes);
    const last = bytes.length - 1;
    for (const [start, end] of [
      [],
      [0, 0],
      [5],
      [undefined, 262_143],
      [262_143, 524_288],
      [last],
      [last + 1],
      [2 ** 40],
      [7, 2 ** 40],
    ]) {
      const wanted = bytes.subarray(start, end === undefined ? undefined : end + 1);
      expect((await buffer(read({ start, end }))).equals(wanted), `${start} to ${end}`).toBe(true);
    }
    expect((await buffer((await store(Buffer.alloc(0))).read())).length).toBe(0);
  });

  test('is read from one snapshot, in a transaction too', async () => {
    for (const around of [(work) => work(), SQL.transaction, SQL.connected]) {
      const { read, spoil } = await store(bytes);
      const chunks = [];
      await around(async () => {
        for await (const chunk of read()) if (chunks.push(chunk) === 1) await spoil();
      });
      expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
    }
  });

  test('lets go of its connection when it is destroyed or aborted while paused', async () => {
    const { read } = await store(bytes);
    const controller = new AbortController();
    const [destroyed, aborted] = [read(), read({ signal: controller.signal })];
    await Promise.all([destroyed, aborted].map((stream) => new Promise((resolve) => stream.once('readable', resolve))));
    const error = new Promise((resolve) => aborted.on('error', resolve));
    destroyed.destroy();
    controller.abort();
    expect(await error).toBeInstanceOf(SQL.AbortError);
    await expect(buffer(read({ signal: controller.signal }))).rejects.toThrow(SQL.AbortError);
  });

  test('is written, read and copied inside a block, and rolled back with it', async () => {
    const work = SQL.transaction(async () => {
      const copy = await writeLargeObject((await store(bytes)).read().pipe(new PassThrough()));
      expect([await largeObjectSize(copy), (await buffer(readLargeObject(copy))).equals(bytes)]).toEqual([
        bytes.length,
        true,
      ]);
      throw new RangeError();
    });
    await expect(work).rejects.toThrow(RangeError);
    expect(await stored()).toBe(0);
  });
});

test('any source is stored, also one that reuses its buffer, and can be deleted', async () => {
  function* reusing(piece = Buffer.alloc(2)) {
    for (const letter of 'ab') yield piece.fill(letter);
  }
  const sources = [
    'aabb',
    ['aa', new Uint8Array([98, 98])],
    Readable.from(['a', 'abb']),
    reusing(),
    new Blob(['aabb']).stream(),
  ];
  for (const source of sources) {
    const oid = await writeLargeObject(source);
    expect([String(await buffer(readLargeObject(String(oid)))), await largeObjectSize(oid)]).toEqual(['aabb', 4]);
    await deleteLargeObject(oid);
    await expect(buffer(readLargeObject(oid))).rejects.toThrow('does not exist');
  }
  expect(await stored()).toBe(0);
});

test('an offset past 4 GB is reached', async () => {
  const oid = await writeLargeObject('');
  await db.observe(`SELECT lo_put($1, $2, 'far')`, [oid, 2 ** 33]);
  expect([await largeObjectSize(oid), String(await buffer(readLargeObject(oid, { start: 2 ** 33 })))]).toEqual([
    2 ** 33 + 3,
    'far',
  ]);
});

test.each([
  ['alone', (work) => work()],
  ['in a transaction that goes on', SQL.transaction],
])('a failure stores nothing, %s', async (_, around) => {
  const [controller, stalled] = [new AbortController(), gate()];
  async function* source(last) {
    yield RANDOM;
    yield await last();
  }
  await around(async () => {
    await expect(writeLargeObject(source(() => Promise.reject(new RangeError())))).rejects.toThrow(RangeError);
    await expect(writeLargeObject(source(() => 5))).rejects.toThrow('strings and Buffers');
    await expect(writeLargeObject(fs.createReadStream('/nonexistent'))).rejects.toThrow('ENOENT');
    const stalling = source(() => (controller.abort(), stalled.passed));
    await expect(writeLargeObject(stalling, { signal: controller.signal })).rejects.toThrow(SQL.AbortError);
    await Member.deleteByPk(3);
  });
  expect([await stored(), await db.emails()]).toEqual([0, ['ann', 'bob']]);
});

test('they work in a test', async () => {
  const open = await beginTest();
  expect(String(await buffer(readLargeObject(await writeLargeObject('a'))))).toBe('a');
  await open.rollback();
  expect(await stored()).toBe(0);
});

test('what is not there or not bytes is an error', async () => {
  const missing = await Promise.all([9, 2].map((id) => rejection(buffer(readColumn(Member, id, 'photo')))));
  expect(missing).toMatchObject([
    { name: 'RecordNotFoundError', message: expect.stringContaining('no Member') },
    { message: expect.stringContaining('is NULL') },
  ]);
  expect(() => readColumn(Member, 1, 'email')).toThrow('not a bytea');
  expect(() => readColumn(Member, { id: 1 }, 'photo')).toThrow(SQL.InvalidValueError);
  expect(() => readLargeObject(1, { start: 2, end: 1 })).toThrow('before start');
  for (const oid of [0, -1, 1.5, 2 ** 32, null, '1; --'])
    expect(() => readLargeObject(oid)).toThrow('expected the oid');
});

test('256 MB pass in a small heap, and leave few buffers', async () => {
  const { dir } = scratch({
    'main.mjs': `import SQL from 'pgrecord'; import { readLargeObject, writeLargeObject } from 'pgrecord/blobs';
      SQL.connect(); let [size, most] = [0, 0];
      const measure = (i) => { if (i % 32 === 0) gc(), (most = Math.max(most, process.memoryUsage().arrayBuffers)); };
      const oid = await writeLargeObject((function* () { for (let i = 0; i < 256; i++) measure(i), yield Buffer.alloc(2 ** 20, i); })());
      for await (const chunk of readLargeObject(oid)) measure((size += chunk.length) / 2 ** 20);
      console.log(size / 2 ** 20, most < 2 ** 26); await SQL.end();`,
  });
  const result = await node(['--expose-gc', '--max-old-space-size=48', 'main.mjs'], {
    cwd: dir,
    env: { DATABASE_URL: db.url },
  });
  expect(result).toEqual({ code: 0, stdout: '256 true\n', stderr: '' });
});

test('a source that an earlier attempt has read is refused, not stored as empty', async () => {
  for (const source of [Readable.from(['a']), ['a'].values(), new Blob(['a']).stream()]) {
    await writeLargeObject(source);
    await expect(writeLargeObject(source)).rejects.toThrow('read already');
  }
  await expect(writeLargeObject(['\ud83d', '\ude00'])).rejects.toThrow('lone surrogate');
  expect(await stored()).toBe(3);
});
