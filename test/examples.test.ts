import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { useDatabase } from './support/database.js';
import { node } from './support/processes.js';

const db = useDatabase();
const run = (file) => node([`examples/${file}`], { env: { DATABASE_URL: db.url, NO_COLOR: '1', FORCE_COLOR: '0' } });

test('the demo on a given server leaves nothing behind', async () => {
  expect(await run('demo/run.js')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('> ROLLBACK TO SAVEPOINT'),
  });
  expect(await db.observe(`SELECT FROM pg_namespace WHERE nspname LIKE 'pgrecord%'`)).toEqual([]);
});

test('the job queue does each job once', async () => {
  const summary = JSON.parse((await run('job-queue.js')).stdout);
  expect([summary.jobs, summary.runs, summary.workers > 1]).toEqual([200, 200, true]);
});

test('the sales report', async () => {
  const lines = [
    'copied 10000',
    'north 10000.10 9998.10',
    'south 9999.10 9997.10',
    'total 50006000.00',
    'pages 4',
    '{ largeSales: 1001 }',
    'id,name',
    '1,north',
    '2,south',
    '',
  ];
  expect(await run('sales-report.js')).toEqual({ code: 0, stdout: lines.join('\n'), stderr: '' });
});

test('the list endpoint', async () => {
  const running = run('list-endpoint.js');
  onTestFinished(() => void running.child.kill());
  const url = (await once(running.child.stdout, 'data'))[0].trim();
  const ask = (query, body) =>
    fetch(url + query, body && { method: 'POST', body }).then(async (reply) => [reply.status, await reply.json()]);
  const ann = { id: 1, tenantId: 1, name: 'Ann', age: 30 };
  expect(await ask('?name=an&age[gte]=18&sort=-age')).toEqual([200, [ann]]);
  expect(await ask('', '{"where": {"$or": [{"age": {"$gt": 20}}, {"name": "x"}]}}')).toEqual([200, [ann]]);
  expect(await ask('?token=a')).toEqual([400, { error: 'token: expected one of: name, age.', path: 'token' }]);
  expect((await ask('', '{'))[0]).toBe(400);
  running.child.kill('SIGINT');
  expect(await running).toMatchObject({ code: 0, stderr: '' });
});
