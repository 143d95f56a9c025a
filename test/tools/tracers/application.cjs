// Makes every sort of call, each under a span of its own, and checks what the tracer has recorded for each.
const assert = require('node:assert/strict');
const { PassThrough } = require('node:stream');

const EXPECTED = {
  'first lookup': ['SELECT'],
  'second lookup': ['SELECT'],
  transaction: ['BEGIN', 'COMMIT', 'INSERT', 'SELECT', 'VALUES'],
  'behind a savepoint': ['VALUES'],
  failure: ['nonsense failed'],
  stream: ['SELECT'],
  copy: ['COPY'],
  pool: ['VALUES'],
};

/**
 * @param under Runs a function under a new span of this name.
 * @param statementsUnder Resolves to a function that gives `{ text, failed }` for each finished span below a name.
 */
module.exports = async function runApplication(under, statementsUnder) {
  const SQL = require('pgrecord');
  class Note extends SQL.Model {
    static table = 'notes';
    static fields = { id: { type: 'serial', primaryKey: true }, body: { type: 'text' } };
  }
  const pool = SQL.connect({ connectionString: process.env.DATABASE_URL, max: 1 });
  await under('setup', async () => {
    await SQL.query('DROP TABLE IF EXISTS notes; CREATE TABLE notes (id serial PRIMARY KEY, body text)');
    await Note.insertMany([{ body: 'one' }, { body: 'two' }]);
  });

  const lookUp = async (id) => (await Note.findByPk(id)).body;
  const found = await Promise.all([under('first lookup', () => lookUp(1)), under('second lookup', () => lookUp(2))]);
  assert.deepEqual(found, ['one', 'two']);
  const [, count, { rows }] = await under('transaction', () =>
    SQL.transaction((conn) => Promise.all([Note.create({}), Note.count(), conn.query('VALUES (7)')])),
  );
  assert.deepEqual([count, rows], [3, [{ column1: 7 }]]);
  await under('savepoint', () =>
    SQL.transaction((conn) =>
      Promise.all([SQL.transaction(() => Note.count()), under('behind a savepoint', () => conn.query('VALUES (8)'))]),
    ),
  );
  await under('failure', () => assert.rejects(SQL.query('nonsense'), { code: '42601' }));
  assert.equal((await under('stream', () => Note.query().readable().toArray())).length, 3);
  await under('copy', () => SQL.copyTo('COPY notes TO STDOUT', new PassThrough().resume()));
  assert.deepEqual((await under('pool', () => pool.query('VALUES (9)'))).rows, [{ column1: 9 }]);
  await SQL.end();

  const statementsOf = await statementsUnder();
  const summaryOf = ({ text, failed }) => `${/\w+/.exec(text)[0]}${failed ? ' failed' : ''}`;
  const traced = Object.keys(EXPECTED).map((name) => [name, statementsOf(name).map(summaryOf).sort()]);
  assert.deepEqual(Object.fromEntries(traced), EXPECTED);
  console.log('traced');
};
