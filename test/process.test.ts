// The built package, in processes as applications make them.
import fs from 'node:fs';
import path from 'node:path';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { useDatabase } from './support/database.js';
import { root, scratch } from './support/files.js';
import { node } from './support/processes.js';

const db = useDatabase('CREATE TABLE notes (id serial PRIMARY KEY, body text UNIQUE)');
const NOTE = `const noteOf = (SQL) => class Note extends SQL.Record {
  static table = 'notes';
  static fields = { id: { type: 'serial', primaryKey: true }, body: { type: 'text' } };
};`;

async function outputOf(file) {
  const { code, stdout, stderr } = await node([file], { env: { DATABASE_URL: db.url } });
  expect([code, stderr]).toEqual([0, '']);
  return JSON.parse(stdout);
}

const program = (body, head = '') =>
  `${head} ${NOTE} (async () => console.log(JSON.stringify(await (async () => { ${body} })())))();`;

test('copies of one version are one library, and another version is refused', async () => {
  const folder = scratch({
    'main.cjs': program(`
      const [one, two, other] = ['pgrecord', './same/index.cjs', './other/index.cjs'].map(require);
      const pool = one.connect();
      const filter = require('./same/filter.cjs').createFilter(noteOf(one), { fields: ['body'] });
      let inside;
      await one.transaction(async () => {
        await new (noteOf(two))({ body: 'copy' }).save();
        inside = (await filter.fromQuery('body=copy').run()).length;
        throw new Error();
      }).catch(() => {});
      const refusal = await noteOf(other).count(pool).catch((error) => error.message);
      return [inside, await noteOf(two).count({ body: 'copy' }), refusal, await two.end(), pool.ended];`),
  });
  for (const file of fs.readdirSync(path.join(root, 'dist')).filter((name) => name.endsWith('.cjs'))) {
    const text = fs.readFileSync(path.join(root, 'dist', file), 'utf8');
    folder.write({ [`same/${file}`]: text, [`other/${file}`]: text.replace('pgrecord@', 'pgrecord@9') });
  }
  expect(await outputOf(folder.path('main.cjs'))).toEqual([
    1,
    0,
    expect.stringContaining('Another version'),
    null,
    true,
  ]);
});

test('minified, and on a pool from a second copy of pg, records leave a released client and errors keep their classes', async () => {
  const folder = scratch({
    'main.cjs': program(`
      const SQL = require('pgrecord');
      const Note = noteOf(SQL);
      const copies = [require('pg'), require('node:module').createRequire(__filename)('pg')];
      const results = [];
      for (const [i, pg] of copies.entries()) {
        const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 1 });
        const client = await pool.connect();
        const note = new Note(client, { body: 'kept' + i });
        await note.save();
        client.release();
        results.push(await note.set('body', 'x').save().catch((error) => error.name));
        results.push(await new Note(pool, { body: 'kept' + i }).save().catch((error) => error instanceof SQL.UniqueViolationError));
        let attempts = 0;
        await SQL.transaction((conn) => (attempts++, conn.query("DO 'BEGIN RAISE serialization_failure; END'")), { pool, retries: 1 }).catch(() => {});
        results.push(attempts);
        await pool.end();
      }
      return [copies[0] !== copies[1], results, await Note.findByPk({}).catch((error) => error.message.split('.')[0])];`),
  });
  buildSync({
    entryPoints: [folder.path('main.cjs')],
    outfile: folder.path('out.cjs'),
    bundle: true,
    minify: true,
    platform: 'node',
    external: ['pg-native'],
  });
  const each = ['UsageError', true, 2];
  expect(await outputOf(folder.path('out.cjs'))).toEqual([true, [...each, ...each], 'notes']);
});

test.each([false, true])(
  'every call is a finished span with its SQL, under the caller’s (comments: %s)',
  async (comments) => {
    const head = `const { NodeTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-node');
    const { PgInstrumentation } = require('@opentelemetry/instrumentation-pg');
    const exporter = new InMemorySpanExporter();
    let open = 0;
    const counter = { onStart: () => open++, onEnd: () => open--, async forceFlush() {}, shutdown() {} };
    const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter), counter] });
    provider.register();
    new PgInstrumentation({ addSqlCommenterCommentToQueries: ${comments}, ignoreConnectSpans: true });`;
    const folder = scratch({
      'main.cjs': program(
        `
      const SQL = require('pgrecord');
      const Note = noteOf(SQL);
      SQL.connect();
      SQL.configure({ batchLookups: true });
      const under = (name, work) => provider.getTracer('test').startActiveSpan(name, (span) => work().catch(() => {}).finally(() => span.end()));
      await Promise.all([under('a', () => Note.findByPk(1)), under('b', () => Note.findByPk(2))]);
      await under('block', () => SQL.transaction(() => Promise.all([under('save', () => new Note().save()), under('count', () => Note.count())])));
      await under('failure', () => SQL.query('nonsense'));
      await under('stream', () => Note.query().readable().toArray());
      await under('in', () => SQL.copyFrom('COPY notes (body) FROM STDIN', []));
      await under('out', () => SQL.copyTo('COPY notes TO STDOUT', new (require('node:stream').PassThrough)().resume()));
      const { query } = await SQL.oneRow('SELECT current_query() AS query');
      await SQL.end();
      await provider.forceFlush();
      const spans = exporter.getFinishedSpans();
      const nameOf = (id) => spans.find((span) => span.spanContext().spanId === id)?.name;
      const seen = spans.flatMap(({ attributes, parentSpanContext, status }) =>
        attributes['db.query.text'] && parentSpanContext ? [nameOf(parentSpanContext.spanId), attributes['db.query.text'].split(' ')[0], status.code].join(' ') : []);
      return [open, query.includes('traceparent'), seen.sort()];`,
        head,
      ),
    });
    const expected = [
      'a SELECT 0',
      'b SELECT 0',
      'block BEGIN 0',
      'block COMMIT 0',
      'count SELECT 0',
      'failure nonsense 2',
      'in COPY 0',
      'out COPY 0',
      'save INSERT 0',
      'stream SELECT 0',
    ];
    expect(await outputOf(folder.path('main.cjs'))).toEqual([0, comments, expected]);
  },
);
