// Runs one task of the memory check, and prints the peaks that it saw after forced collections.
import { open, SQL, User } from '../users/contenders/pgrecord.js';
import { newUser } from '../users/common/new-user.js';

const SAMPLES = 50;

const { task, rows, inTransaction } = JSON.parse(process.argv[2]);
const peak = { heap: 0, buffers: 0 };
let seen = 0;

function countRow() {
  if (++seen % (rows / SAMPLES) !== 0) return;
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  peak.heap = Math.max(peak.heap, heapUsed);
  peak.buffers = Math.max(peak.buffers, arrayBuffers);
}

function* newUsers() {
  for (let index = 0; index < rows; index++) {
    yield newUser(index);
    countRow();
  }
}

const db = open(process.env.DATABASE_URL);
const tasks = {
  copyFrom: () => db.bulkLoad(newUsers()),
  stream: () => db.stream(rows, countRow),
  async 'stream and save'() {
    for await (const user of await User.find({}, { stream: true })) {
      user.score++;
      await user.save();
      countRow();
    }
  },
};

await (inTransaction ? SQL.transaction(tasks[task]) : tasks[task]());
await SQL.end();
if (seen !== rows) throw new Error(`${task} handled ${seen} rows, expected ${rows}.`);
console.log(JSON.stringify(peak));
