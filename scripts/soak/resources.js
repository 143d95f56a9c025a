// What the process holds while no transfer is running.
import { setTimeout as sleep } from 'node:timers/promises';
import v8 from 'node:v8';
import vm from 'node:vm';
import SQL from '../../dist/index.cjs';
import { eventually, sessions } from './observe.js';

v8.setFlagsFromString('--expose-gc');
const collectGarbage = vm.runInNewContext('gc');

async function liveHeapKb() {
  // Weak references and finalizers let go only between turns of the event loop.
  for (let i = 0; i < 3; i++) await sleep(20).then(() => collectGarbage());
  // Compiled code grows as functions get hot, and is no leak.
  const spaces = v8.getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith('code'));
  return Math.round(spaces.reduce((sum, space) => sum + space.space_used_size, 0) / 1024);
}

/** Checks that the only connections, at either end, are the pool's idle ones and the subscriber's. */
export async function measure(url, poolSize, check) {
  let seen;
  const atRest = await eventually(async () => {
    const sockets = process.getActiveResourcesInfo().filter((name) => name === 'TCPSocketWrap').length;
    const { total, idle, waiting } = SQL.poolStatus();
    const states = (await sessions(url)).map(({ state }) => state);
    seen = { total, idle, waiting, sockets, states };
    const poolRests = total <= poolSize && idle === total && waiting === 0;
    return (
      poolRests && sockets <= total + 1 && states.length === total + 1 && states.every((state) => state === 'idle')
    );
  });
  check(atRest, `connections leaked or are still in use: ${JSON.stringify(seen)}`);
  return { connections: seen?.states.length, heapKb: await liveHeapKb() };
}
