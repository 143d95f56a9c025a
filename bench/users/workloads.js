import { POOL_SIZE } from '../harness/pool.js';
import { addUser, addUsers, addUsersWithPosts } from './common/checksum.js';
import { newUser } from './common/new-user.js';
import { resetUsers, storedUsers } from './tables.js';

const USERS = 10_000;
const WRITTEN_USERS = 2000;
const CALLERS = 64;

const scattered = (index, count) => 1 + ((index * 7919) % count);

/** A `run` that awaits `call` for one input after another, turns each result into JSON and folds it with `add`. */
const inTurn = (add, call) => async (operation, inputs) => {
  let sum = 0;
  for (const input of inputs) {
    const result = await call(operation, input);
    JSON.stringify(result);
    sum = add(sum, result);
  }
  return sum;
};
const eachInput = (add) => inTurn(add, (operation, input) => operation(input));

const times = (make) => (size) => Array.from({ length: size }, (_, index) => make(index));
const ids = times((index) => scattered(index, USERS));

/** Here `run` gets the contender's `operation`, and the table has `users` rows when it starts. */
const operations = [
  { name: 'find-by-pk', label: 'findByPk', operation: 'findByPk', size: 500, input: ids, run: eachInput(addUser) },
  {
    name: 'find-by-unique',
    isUnlisted: true,
    label: 'findOne by a unique field',
    operation: 'findByEmail',
    uniqueEmails: true,
    size: 500,
    input: times((index) => `user${scattered(index, USERS)}@example.com`),
    run: eachInput(addUser),
  },
  {
    name: 'concurrent',
    label: `findByPk, ${CALLERS} callers`,
    operation: 'findByPk',
    size: CALLERS * 20,
    input: ids,
    async run(findByPk, inputs) {
      const queue = inputs.values();
      const caller = inTurn(
        (sum, user) => sum + addUser(0, user),
        (operation, id) => operation(id),
      );
      const sums = await Promise.all(Array.from({ length: CALLERS }, () => caller(findByPk, queue)));
      return sums.reduce((total, sum) => total + sum);
    },
  },
  {
    name: 'find-many',
    label: 'find 10,000 rows',
    operation: 'findRange',
    size: 5,
    warmUpSize: 1,
    input: times(() => USERS),
    run: eachInput(addUsers),
  },
  {
    name: 'find-many-collected',
    isUnlisted: true,
    label: '10,000 rows after a full GC',
    operation: 'findRange',
    collects: true,
    size: 1,
    input: times(() => USERS),
    run: eachInput(addUsers),
  },
  {
    name: 'save',
    label: 'find, change, save',
    operation: 'findAndSave',
    users: WRITTEN_USERS,
    writes: true,
    size: 200,
    input: times((index) => scattered(index, WRITTEN_USERS)),
    run: eachInput(addUser),
  },
  {
    name: 'filtered',
    label: 'filtered find of 20',
    operation: 'findFiltered',
    size: 200,
    input: times((index) => index % 100),
    run: eachInput(addUsers),
  },
  {
    name: 'insert',
    label: 'insert',
    operation: 'insert',
    users: 0,
    writes: true,
    size: 300,
    input: times(newUser),
    run: eachInput(addUser),
  },
  {
    name: 'transaction',
    label: 'short transaction',
    operation: 'transaction',
    users: WRITTEN_USERS,
    writes: true,
    size: 150,
    input: times((index) => [newUser(index), scattered(index, WRITTEN_USERS), index]),
    run: inTurn(addUser, (transaction, input) => transaction(...input)),
  },
  {
    name: 'children',
    label: '100 parents, 1,000 children',
    operation: 'findWithPosts',
    size: 8,
    input: times(() => 100),
    run: eachInput(addUsersWithPosts),
  },
  {
    name: 'insert-many',
    label: 'insertMany of 10,000',
    operation: 'insertMany',
    users: 0,
    writes: true,
    bulk: true,
    size: 10_000,
    warmUpSize: 1000,
    rounds: 3,
    input: times(newUser),
    run: async (insertMany, rows) => addUsers(0, await insertMany(rows)),
  },
  {
    name: 'copy',
    label: 'copyFrom of 100,000',
    operation: 'bulkLoad',
    users: 0,
    writes: true,
    bulk: true,
    size: 100_000,
    firstRoundOnly: (contender) => !contender.copy,
    warmUpSize: 1000,
    rounds: 3,
    input: times(newUser),
    run: (bulkLoad, rows) => bulkLoad(rows).then(() => 0),
  },
  {
    name: 'stream',
    label: 'stream 1,000,000 rows',
    operation: 'stream',
    users: 1_000_000,
    bulk: true,
    size: 1_000_000,
    warmUpSize: 20_000,
    rounds: 3,
    input: (size) => size,
    async run(stream, lastId) {
      let sum = 0;
      await stream(lastId, (user) => (sum = addUser(sum, user)));
      return sum;
    },
  },
];

const timed = operations.map(({ users = USERS, uniqueEmails, writes, run, ...workload }) => ({
  rounds: 13,
  ...workload,
  run: (db, inputs) => run(db[workload.operation], inputs),
  reset: (client) => resetUsers(client, users, uniqueEmails),
  stored: writes ? storedUsers : undefined,
}));

export const workloads = [...timed, { name: 'import', label: 'import', isImport: true, rounds: 5 }];

export const repeats = { delayed: { concurrent: CALLERS * 5, transaction: 10 } };

/** Brings a contender to the state of a running application. */
export async function warmUp(db) {
  await Promise.all(Array.from({ length: POOL_SIZE }, () => db.findRange(1)));
  // On Node 20, the first use of AsyncLocalStorage slows every later promise of the process.
  await db.transaction?.(newUser(0), 1, 0);
}
