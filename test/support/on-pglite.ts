// With `--mode pglite`, leaves out the tests that take more than PGlite has.
import pg from 'pg';
import { beforeEach } from 'vitest';

/** Parts of the full names of tests, under what they need. Those that open a connection by hand are found as they run. */
const NEEDS = {
  'two transactions at once': [
    ...[
      'fails no add, remove or set',
      'imports beside another',
      'holds a bounded number of locks',
      'large imports of other owners',
      'a link that the other side makes meanwhile',
      'hold until it ends',
      'a save beside a savepoint',
    ],
    ...['a call that waits for the record’s earlier call', 'can be fed by a stream from the same database'],
    ...[
      'it holds one pool, once',
      'SQL.end rolls it back',
      'under a lock sees what that waited for',
      'so is a source that needs the connection',
    ],
    ...['in production > streams, COPY, links and detached work run', 'never takes a call out of its block'],
  ],
  'a statement to be cancelled': [
    'a failed statement spoils nothing',
    'a lost connection does not send',
    'query_timeout does not end a COPY',
    'a COPY that fails while its data is backed up',
    'a failing source, destination or statement rejects',
  ],
  auto_explain: ['set compares no link with every key'],
  'a second process, or a socket': [
    'up warns of each file that it passes',
    'baseline records without running',
    'the journal gives the order',
    'data four times the size of the heap',
    '256 MB pass in a small heap',
    'a save reads a large value back only if',
  ],
  'a heap that holds no database': [
    'a row takes the same memory',
    'an array element of 50 MB',
    'too long for a string',
  ],
  'the messages of PostgreSQL 18': ['does not show a row that a policy hides'],
};

let skip;

/** For a test that looks at the database from outside its own transaction. */
export function skipIfSecondConnection(error) {
  if (error.message.includes('needs a second connection')) skip?.('It needs a second connection.');
  throw error;
}

export function needsServer(url) {
  if (url.startsWith('pglite:')) skip('It needs a server.');
}

export function leaveOutServerTests() {
  beforeEach((context) => {
    skip = context.skip;
    for (const [need, names] of Object.entries(NEEDS))
      if (names.some((name) => context.task.fullTestName.includes(name))) skip(`It needs ${need}.`);
  });
  const { connect } = pg.Client.prototype;
  pg.Client.prototype.connect = function (...args) {
    if (this.host !== 'pglite') skip('It needs a server.');
    return connect.apply(this, args);
  };
}
