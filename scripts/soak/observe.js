// Looks at the server without pgrecord, so that the library does not vouch for itself.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

/** The `application_name` of the connections under test. */
export const APPLICATION = 'soak';

const PATIENCE_MS = 20_000;

export async function withClient(url, work) {
  const client = new pg.Client(url).on('error', () => {});
  try {
    await client.connect();
    return await work(client);
  } finally {
    await client.end();
  }
}

export function observe(url, text, values) {
  return withClient(url, async (client) => (await client.query(text, values)).rows);
}

export function sessions(url) {
  return observe(url, 'SELECT pid, state FROM pg_stat_activity WHERE application_name = $1', [APPLICATION]);
}

/** Whether `condition` comes to hold. One that throws does not hold yet. */
export async function eventually(condition) {
  for (const end = performance.now() + PATIENCE_MS; performance.now() < end; await sleep(20)) {
    if (
      await Promise.resolve()
        .then(condition)
        .catch(() => false)
    )
      return true;
  }
  return false;
}
