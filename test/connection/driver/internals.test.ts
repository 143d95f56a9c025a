// A copy of `pg` that differs in a member that pgrecord uses gets a UsageError. One that differs in another just works.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import SQL from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { Book, useClub } from '../../support/club.js';
import { root, scratch } from '../../support/files.js';

const db = useClub();

/** A pool of a copy of `pg` and `pg-pool` in whose source `from` has been replaced. */
function poolOfAltered(from, to) {
  const { dir } = scratch({});
  fs.symlinkSync(path.join(root, 'node_modules'), path.join(dir, 'node_modules'));
  const modules = path.join(dir, 'copy/node_modules');
  let changes = 0;
  for (const [name, file] of [
    ['pg', 'lib/client.js'],
    ['pg-pool', 'index.js'],
  ]) {
    fs.cpSync(path.join(root, 'node_modules', name), path.join(modules, name), { recursive: true });
    const source = fs.readFileSync(path.join(modules, name, file), 'utf8');
    changes += source.split(from).length - 1;
    fs.writeFileSync(path.join(modules, name, file), source.replaceAll(from, to));
  }
  expect(changes).toBeGreaterThan(0);
  const { Pool } = createRequire(path.join(dir, 'copy/index.js'))('pg');
  const pool = new Pool({ connectionString: db.url, max: 1 });
  onTestFinished(() => pool.end());
  return pool;
}

/** A committed write, then a query on `conn` that is rolled back. */
async function use(pool) {
  const failure = new Error('roll back');
  await SQL.transaction(() => new Book(pool, { title: 'kept' }).save(), { pool });
  const undone = (conn) =>
    conn.query(`INSERT INTO books (title) VALUES ('undone')`).then(() => Promise.reject(failure));
  await SQL.transaction(undone, { pool }).catch((error) => error === failure || Promise.reject(error));
}

const SHIFT = 'this._activeQuery = this._queryQueue.shift()';

test.each([
  ['_queryQueue', '_waiting'],
  ['_pulseQueryQueue', '_pulse'],
  [SHIFT, 'this._activeQuery = this._queryQueue[0]; this._queryQueue = this._queryQueue.slice(1)'],
  [SHIFT, ';[this._activeQuery, ...this._queryQueue] = this._queryQueue'],
  ['this._queryQueue.push(query)', 'this._queryQueue = [...this._queryQueue, query]'],
  ['this._queryQueue.push(query)', 'this._queryQueue = this._queryQueue.concat(query)'],
  ['this._queryQueue.push(query)', 'this._queryQueue[this._queryQueue.length] = query'],
  ['this.readyForQuery', 'this.isReady'],
  ['this.connectionParameters', 'this.parameters'],
  ['this.secretKey', 'this.cancelKey'],
  ['this._clients', 'this._all'],
  ['this._idle', 'this._free'],
  ['_poolUseCount', '_uses'],
])('with %j as %j it is refused, and nothing is stored that should not be', async (from, to) => {
  await expect(use(poolOfAltered(from, to))).rejects.toThrow(SQL.UsageError);
  expect(await Book.count({ title: 'undone' })).toBe(0);
});

test.each(['_txStatus', '_activeQuery', '_queryable', '_ending', 'hasExecuted', '_pendingQueue', '_pulseQueue'])(
  'with %s renamed it works',
  async (name) => {
    await use(poolOfAltered(name, `${name}Renamed`));
    expect(await Book.find({}, { returns: 'title' })).toEqual(['kept']);
  },
);

test('no other file names a private member, and no files under connection import each other in a circle', () => {
  const folder = path.join(root, 'src/connection');
  const files = fs.readdirSync(folder, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const sources = new Map(files.map((file) => [file, fs.readFileSync(path.join(folder, file), 'utf8')]));
  expect(files.filter((file) => /\._[a-z]/i.test(sources.get(file)))).toEqual([path.join('driver', 'internals.ts')]);

  const importsOf = (file) =>
    Array.from(sources.get(file).matchAll(/from '(\.[^']+)\.js'/g), ([, to]) =>
      path.join(path.dirname(file), `${to}.ts`),
    );
  // Takes away the files that import none of the others, for as long as there are any.
  const left = new Set(files);
  for (let size = 0; size !== left.size;) {
    size = left.size;
    for (const file of left) if (!importsOf(file).some((other) => left.has(other))) left.delete(file);
  }
  expect([...left]).toEqual([]);
});
