// Each call gives on sharded tables what it gives on plain ones, and a call for one tenant reaches one shard.
import SQL, { sql } from 'pgrecord';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { collect, rejection } from '../support/async.js';
import { createDatabase, observe, ownPool } from '../support/database.js';
import { Agent, Mention, Org, Plan, Reply, SCHEMA, Tag, Tagging, Ticket, Topic } from './helpdesk.js';
import { isCitus, plain, shardsReachedBy, TENANTS, useShards } from './shards.js';

const db = useShards(SCHEMA);
let other, plainPool;
beforeAll(async () => {
  other = await createDatabase();
  await observe(other.url, plain(SCHEMA));
  plainPool = ownPool({ connectionString: other.url });
});
afterAll(() => plainPool.end().then(other.drop));

const orgId = TENANTS[1];
const ticket = () => Ticket.findByPk({ orgId, id: 2 });
const count = { over: 'replies', value: SQL.count() };
const computed = { count, last: { over: 'replies', value: SQL.max('id') }, by: { over: 'agent', value: 'email' } };
const include = {
  agent: true,
  plan: true,
  org: { include: { plan: true } },
  lastReply: true,
  tags: { orderBy: 'name' },
};
const orderBy = [['title', 'desc'], 'orgId', 'id'];

async function pages(options, where) {
  const first = await Ticket.paginate(where, { limit: 3, total: true, ...options });
  const second = await Ticket.paginate(where, { limit: 3, after: first.next, before: null, ...options });
  return [first, second, await Ticket.paginate(where, { limit: 2, before: second.previous, ...options })];
}

/** Each takes a condition, which names one tenant or none. */
const READS = {
  includes: (where) => Ticket.find(where, { include, orderBy }),
  'includes under a limit': (where) => Ticket.find(where, { include, orderBy, limit: 5, offset: 2 }),
  'a limit for each parent': (where) =>
    Ticket.find(where, { include: { replies: { orderBy: ['body', 'id'], limit: 2 } } }),
  'totals in an include': (where) => Agent.find(where, { include: { tickets: { computed, orderBy, limit: 2 } } }),
  totals: (where) => Ticket.find(where, { computed, orderBy }),
  'links to a shared table': (where) =>
    Ticket.find(where, { include: { offered: true }, computed: { n: { over: 'offered', value: SQL.count() } } }),
  'repeated links with text to a shared table': (where) =>
    Ticket.find(where, { include: { topics: true }, computed: { n: { over: 'topics', value: SQL.count() } } }),
  'links from a shared table': (where) => Topic.find({}, { include: { tickets: { where } } }),
  'totals under a limit': (where) => Ticket.find(where, { computed, orderBy, limit: 4 }),
  'an order by a total': (where) => Ticket.find(where, { computed, orderBy: ['count', 'orgId', 'id'], limit: 9 }),
  'an order in SQL': (where) =>
    Ticket.find(where, { include, orderBy: [[sql`-points`, 'asc'], 'orgId', 'id'], limit: 9 }),
  'an order by a path': (where) => Ticket.find(where, { orderBy: ['agent.email', 'org.plan.name', 'orgId', 'id'] }),
  'a field of the parent': (where) =>
    Ticket.find(where, {
      orderBy,
      include: { replies: { where: { id: SQL.greaterThan(sql.fields(Ticket).points) } } },
    }),
  'a field of the parent under a limit': (where) =>
    Ticket.find(where, {
      orderBy,
      limit: 5,
      include: { replies: { where: { id: SQL.greaterThan(sql.fields(Ticket).points) } } },
    }),
  'tests of relations': (where) =>
    Ticket.find([SQL.or({ tags: SQL.none({ name: 'g4' }) }, { lastReply: SQL.some({ body: 'r1' }) }), where]),
  'a sub-query': (where) => Ticket.find([where, { id: Reply.query([where, { body: 'r5' }], { returns: 'ticketId' }) }]),
  distinctOn: (where) => Ticket.find(where, { distinctOn: 'points', orderBy, include: { agent: true } }),
  'distinctOn with totals': (where) => Ticket.find(where, { distinctOn: ['orgId', 'points'], orderBy, computed }),
  pages: (where) => pages({ orderBy: ['agentId', 'desc'] }, where),
  'pages with totals': (where) => pages({ orderBy: 'agentId', computed }, where),
  'pages with includes': (where) => pages({ orderBy: 'title', include }, where),
  'a stream': (where) => collect(Ticket.find(where, { include, computed, orderBy, stream: true, batchSize: 3 })),
  'records in hand': async (where) => Ticket.include(await Ticket.find(where), include),
  counts: async (where) => [
    await Ticket.count([where, { replies: SQL.some() }]),
    await Ticket.exists([where, { points: 4 }]),
  ],
  groups: (where) =>
    Ticket.aggregate(where, {
      groupBy: 'agent.email',
      select: { n: SQL.count(), mean: SQL.avg('points'), all: SQL.stringAgg('title', ',', { orderBy }) },
    }),
};

async function linking(change, ...args) {
  const record = await ticket();
  await Ticket.related(record, 'tags')[change](...args);
  return await Tagging.find({ orgId, ticketId: 2 });
}
const tags = (...ids) => ids.map((id) => ({ orgId, id }));
const agents = (orgs) =>
  orgs.flatMap((orgId, i) => [9 - i, 1].map((id) => ({ orgId, id, email: `a${id}`, rating: 0.1 })));
const tickets = (orgs) => orgs.flatMap((orgId) => [20, 1].map((id) => ({ orgId, id, title: 'new', points: 3 })));
const target = ['orgId', 'email'];

/** Each takes the tenants to write to. */
const WRITES = {
  insertMany: (orgs) => Agent.insertMany(agents(orgs).filter(({ id }) => id > 1)),
  'insertMany of rows that refer to later ones': (orgs) =>
    Mention.insertMany(orgs.flatMap((orgId) => [41, 40].map((id) => ({ orgId, id, answers: 40 })))),
  'insertMany that ignores': (orgs) => Agent.insertMany(agents(orgs), { onConflict: 'ignore' }),
  'insertMany that keeps': (orgs) => Agent.insertMany(agents(orgs), { onConflict: { target, keep: true } }),
  'an upsert that sets the time': async (orgs) => {
    const rows = await Ticket.insertMany(tickets(orgs), { onConflict: { update: ['title'] } });
    return [rows, rows.map(({ changedAt }) => changedAt !== null)];
  },
  'an upsert that is counted': (orgs) =>
    Ticket.insertMany(tickets(orgs), { onConflict: { update: { points: 1 } }, returns: [] }),
  'an upsert with a condition': (orgs) =>
    Ticket.insertMany(tickets(orgs), { onConflict: { update: ['title'], where: sql`points < excluded.points` } }),
  updateWhere: async (orgs) => [
    await Ticket.updateWhere({ orgId: orgs.length > 1 ? orgs : orgId, replies: SQL.none() }, { points: 0 }),
    await Ticket.find({ orgId }),
  ],
  copyFrom: (orgs) => Agent.copyFrom(agents(orgs).filter(({ id }) => id > 1)),
};

const OF_ONE_TENANT = {
  'a lookup': () => Ticket.findByPk({ orgId, id: 1 }, { include: { ...include, replies: { limit: 2 } }, computed }),
  'an org': () =>
    Org.findByPk(orgId, { include: { plan: true, replies: { limit: 3 }, tickets: { include: { tags: true } } } }),
  'a lock': () => Ticket.find({ orgId }, { lock: 'update', include, computed, limit: 2 }),
  'a query of a relation': async () =>
    Ticket.related(await ticket(), 'tags')
      .query({}, { orderBy: 'name' })
      .run(),
  'a save': async () => (await ticket()).set({ title: 'new' }).save(),
  'an update that repeats the tenant': () =>
    Reply.updateWhere({ orgId, id: 1 }, { orgId, body: 'x' }, { returns: ['orgId', 'body'] }),
  'a delete': async () => (await ticket()).delete(),
  'find or create': () => Agent.create({ orgId, id: 7, email: 'a1' }, { onConflict: { target, keep: true } }),
  'a create with relations': () => Ticket.create({ orgId, id: 30, replies: [{ id: 30 }], tags: tags(2, 1) }),
  'adding links': () => linking('add', tags(4, 1, 2), { link: { note: 'x' } }),
  'removing links': () => linking('remove', tags(2, 3)),
  'setting links': () => linking('set', tags(4, 2)),
  'setting a list': async () =>
    Ticket.related(await ticket(), 'replies').set([{ id: 5, body: 'x' }, { id: 40 }], {
      missing: 'delete',
      by: 'id',
      touch: true,
    }),
};

const ROLLED_BACK = new Error('rolled back');

/** The JSON of a call whose writes are then taken back. */
async function outcome(call, around = (work) => work()) {
  let json;
  const work = async () => {
    await around(async () => void (json = JSON.stringify(await call())));
    throw ROLLED_BACK;
  };
  await SQL.transaction(work).catch((error) => error === ROLLED_BACK || Promise.reject(error));
  return json;
}
const onPlainTables = (call) => SQL.withPool(plainPool, () => outcome(call));
const given = (calls, argument) => Object.entries(calls).map(([name, call]) => [name, () => call(argument)]);

test.each([...given(READS, { orgId }), ...given(WRITES, [orgId]), ...Object.entries(OF_ONE_TENANT)])(
  'for one tenant: %s',
  async (_, call) => {
    const wanted = await onPlainTables(call);
    // From its sixth run, a prepared statement may have a plan that does not know its values.
    for (let run = 0; run < 7; run++) {
      let reached;
      expect(await outcome(call, async (work) => (reached = await shardsReachedBy(work)))).toBe(wanted);
      expect(reached).toBeLessThanOrEqual(1);
    }
  },
);

/** Across shards, Citus runs a sub-query only beside the rows of a sharded table. */
const REFUSED = /a field of the parent|(?:totals|a test) from a shared table/;

async function expectSame(name, call, run) {
  if (isCitus && REFUSED.test(name)) expect((await rejection(run())).code).toBe('0A000');
  else expect(await run()).toBe(await onPlainTables(call));
}

const SHARED = {
  'from a shared table': () => Plan.find({}, { include: { orgs: true, tickets: { orderBy, limit: 4 } } }),
  'from one row of a shared table': () => Plan.findByPk(1, { include: { tickets: { orderBy } } }),
  'totals from a shared table': () => Plan.find({}, { computed: { n: { over: 'tickets', value: SQL.count() } } }),
  'a test from a shared table': () => Plan.find({ tickets: SQL.some({ points: 4 }) }),
};

test.each([...given(READS, {}), ...given(WRITES, TENANTS.toReversed()), ...Object.entries(SHARED)])(
  'across tenants: %s',
  (name, call) => expectSame(name, call, () => outcome(call)),
);

test('a call across tenants is seen to reach several shards', async () => {
  expect(await shardsReachedBy(() => Tag.count())).toBeGreaterThan(1);
});

describe('the first call of a pool', () => {
  const first = (call) => SQL.withPool(db.newPool(), call);

  test.each([...given(READS, {}), ...Object.entries(SHARED)])('reads %s', (name, call) =>
    expectSame(name, call, async () => JSON.stringify(await first(call))),
  );

  test.each(given(WRITES, TENANTS.toReversed()))('writes %s', async (_, call) => {
    expect(await first(() => outcome(call))).toBe(await onPlainTables(call));
  });
});

test.each([
  ['a unique key', () => Agent.create({ orgId, id: 9, email: 'a1' }), 'agents_email_key', ['orgId', 'email']],
  ['NOT NULL', () => Agent.create({ orgId, id: 9 }), undefined, ['email']],
  ['a check', () => Ticket.create({ orgId, id: 90, points: -1 }), 'tickets_points_check', ['points']],
  ['a foreign key', () => Ticket.create({ orgId, id: 90, agentId: 9 }), 'tickets_agent_fkey', ['orgId', 'agentId']],
])('a violation of %s names its fields', async (_, call, constraint, fields) => {
  const error = await rejection(call());
  expect(error.fields).toEqual(fields);
  // A partition has indexes of its own, with their own names.
  if (isCitus) expect(error.constraint).toBe(constraint);
});

test.runIf(isCitus)('a worker that prints floats inexactly is noticed', async () => {
  const setOnWorkers = (value) =>
    Promise.all(
      db.workers.map((url) =>
        observe(
          url,
          `SET citus.enable_ddl_propagation = off; ALTER DATABASE ${db.name} SET extra_float_digits = ${value}`,
        ),
      ),
    );
  await setOnWorkers(0);
  const find = () => Ticket.findByPk({ orgId, id: 1 }, { include: { agent: true } });
  await expect(SQL.withPool(db.newPool(), find).finally(() => setOnWorkers(1))).rejects.toThrow(
    SQL.SessionSettingError,
  );
});
