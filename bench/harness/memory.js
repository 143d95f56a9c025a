import { resetUsers } from '../users/tables.js';
import { runScript } from './children.js';

export const HEAP_TARGET_MB = 40;

const outsideAndInside = (task, rows) => [false, true].map((inTransaction) => ({ task, rows, inTransaction }));

/** In this order, because a stream reads what the last copy wrote. */
const CASES = [
  ...outsideAndInside('copyFrom', 200_000),
  ...outsideAndInside('stream', 200_000),
  { task: 'stream and save', rows: 200_000, inTransaction: true },
  ...outsideAndInside('copyFrom', 2_000_000),
  ...outsideAndInside('stream', 2_000_000),
];

/** Yields pgrecord's peak heap and buffers in each case, in MB, each from a fresh process. */
export async function* checkMemory(database) {
  const options = { flags: ['--expose-gc'], variables: { DATABASE_URL: database.url } };
  for (const memoryCase of CASES) {
    if (memoryCase.task === 'copyFrom') await resetUsers(database.client, 0);
    const { heap, buffers } = await runScript('memory-process.js', [JSON.stringify(memoryCase)], options);
    yield { ...memoryCase, heap: heap / 1e6, buffers: buffers / 1e6 };
  }
}
