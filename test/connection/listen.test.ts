import SQL from 'pgrecord';
import { expect, onTestFinished, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';

const db = useDatabase();
const eventually = (read) => expect.poll(read, { timeout: 20_000 });
const sessions = () =>
  db.observe(`SELECT pid FROM pg_stat_activity WHERE application_name = 'listener' AND datname = current_database()`);

async function subscribe(channel, options = {}) {
  const heard = [];
  const subscription = await SQL.listen(channel, (payload) => heard.push(payload), options);
  onTestFinished(() => subscription.close());
  return Object.defineProperty(heard, 'subscription', { value: subscription });
}

test('subscriptions to any channel share one connection outside the pool, which closes with the last', async () => {
  const pool = db.newPool({ max: 1, application_name: 'listener' });
  const odd = 'Mixed "case"; é';
  const [first, second, other] = await Promise.all([odd, odd, 'other'].map((channel) => subscribe(channel, { pool })));
  expect([(await sessions()).length, pool.totalCount]).toEqual([1, 0]);
  await SQL.notify(odd, "it's \\ 😀");
  await eventually(() => second).toEqual(["it's \\ 😀"]);
  await first.subscription[Symbol.asyncDispose]();
  await SQL.notify(odd);
  await eventually(() => second).toHaveLength(2);
  expect([first.length, other.length]).toEqual([1, 0]);
  await Promise.all([second.subscription.close(), other.subscription.close()]);
  await eventually(sessions).toEqual([]);
});

test('notify joins the transaction, and handlers do not', async () => {
  const heard = [];
  let subscription;
  const undone = SQL.transaction(async () => {
    subscription = await SQL.listen('c', async (payload) =>
      heard.push((await SQL.oneRow('SELECT $1 AS p', [payload])).p),
    );
    await SQL.notify('c', 'rolled back');
    throw new Error('undo');
  });
  await expect(undone).rejects.toThrow('undo');
  await SQL.transaction(() => SQL.notify('c', 'committed'));
  await eventually(() => heard).toEqual(['committed']);
  await subscription.close();
});

test('a throwing handler does not stop the others', async () => {
  const onError = vi.fn();
  const broken = [
    await SQL.listen('c', () => JSON.parse('{'), { onError }),
    await SQL.listen('c', () => Promise.reject(new Error())),
  ];
  const heard = await subscribe('c');
  await SQL.notify('c', 'x');
  await eventually(() => [heard.length, onError.mock.calls.length]).toEqual([1, 1]);
  await Promise.all(broken.map((subscription) => subscription.close()));
});

test.each([
  ['terminated', async () => db.observe('SELECT pg_terminate_backend($1)', [(await sessions())[0].pid])],
  ['cut, and the first attempt too', (proxy) => (proxy.cutAt('client_encoding'), proxy.cutAll())],
  ['silently dead', (proxy) => proxy.freeze()],
])('a connection that is %s comes back, and says so', async (_, harm) => {
  const proxy = await startProxy(db.url);
  const pool = db.newPool({ connectionString: proxy.url, application_name: 'listener' });
  const onReconnect = vi.fn();
  const heard = await subscribe('c', { pool, onReconnect, heartbeatMs: 1000 });
  expect(onReconnect).not.toHaveBeenCalled();
  await harm(proxy);
  await eventually(() => onReconnect.mock.calls).toHaveLength(1);
  await SQL.notify('c', 'after');
  await eventually(() => heard).toEqual(['after']);
});

test('bad arguments and an unreachable database are errors', async () => {
  await expect(SQL.listen('x'.repeat(64), () => {})).rejects.toThrow('63 bytes');
  await expect(SQL.notify('c', { a: 1 })).rejects.toThrow('JSON.stringify');
  await expect(subscribe('c', { pool: db.newPool({ connectionString: `${db.url}_missing` }) })).rejects.toThrow(
    'does not exist',
  );
});
