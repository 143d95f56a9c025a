// Conditions, options, computed values, aggregates, streams and hand-written SQL.
import SQL, { sql } from 'pgrecord';
import { Agent, OpenTicket, Part, Reply, Ticket } from './models/index.js';
import { byId, collect, failure, hasType, ids, same } from './support.js';
import type { Money } from './values.js';

async function conditions() {
  const cases: [SQL.Where<typeof Agent>, number[]][] = [
    [{ email: 'ANN@acme.test' }, [1]],
    [{ name: ['Bob', null] }, [2, 3]],
    [{ id: new Set([4, 1]) }, [1, 4]],
    [{ id: [] }, []],
    [{ name: SQL.valueNotNull, managerId: SQL.equal(null) }, [1, 4]],
    [{ name: SQL.notEqual('Ann') }, [2, 4]],
    [{ name: SQL.distinctFrom('Ann') }, [2, 3, 4]],
    [{ name: SQL.notDistinctFrom(null) }, [3]],
    [{ id: SQL.and(SQL.greaterThan(1), SQL.lessThan(4)) }, [2, 3]],
    [{ id: SQL.or(SQL.less(2), SQL.greater(3)) }, [1, 4]],
    [[{ id: SQL.greaterEqual(2) }, { id: SQL.lessEqual(2) }], [2]],
    [{ karma: SQL.between(1n, 9007199254740992n) }, [2]],
    [{ id: SQL.in([1, 2]), name: SQL.notIn(['Ann']) }, [2]],
    [{ skills: SQL.any('sql') }, [1]],
    [{ skills: SQL.all('node') }, [2, 3, 4]],
    [{ skills: SQL.notAny('node') }, [3, 4]],
    [{ skills: SQL.notAll('node') }, [1]],
    [{ skills: ['node'] }, [2]],
    [{ skills: SQL.contains(['node', 'sql']) }, [1]],
    [{ skills: SQL.containedBy(['node']) }, [2, 3, 4]],
    [{ skills: SQL.overlaps(['node', 'go']) }, [1, 2]],
    [{ prefs: SQL.jsonPath('theme', 'light') }, [4]],
    [{ onCall: SQL.unknown() }, [3]],
    [{ onCall: SQL.notUnknown() }, [1, 2, 4]],
    [{ name: SQL.startsWith('a', { ignoreCase: true }) }, [1]],
    [{ email: SQL.endsWith('globex.test') }, [4]],
    [{ email: SQL.includes('%') }, []],
    [SQL.or({ name: SQL.like('A%') }, { name: SQL.ilike('b%') }), [1, 2]],
    [{ name: SQL.and(SQL.notLike('A%'), SQL.notIlike('b%')) }, [4]],
    [SQL.or({ name: SQL.regex('^A') }, { name: SQL.iregex('^d') }), [1, 4]],
    [{ name: SQL.and(SQL.notRegex('^A'), SQL.notIregex('^d')) }, [2]],
    [{ name: SQL.and(SQL.similarTo('(A|B)%'), SQL.notSimilarTo('%b')) }, [1]],
    [{ name: SQL.matches('ann or di', { config: 'simple' }) }, [1, 4]],
    [SQL.not({ orgId: 1 }), [4]],
    [{ id: Reply.query({ body: 'Thanks' }, { returns: 'agentId' }) }, [1, 2]],
    [SQL.exists(Ticket.query({ agentId: sql`agents.id`, state: 'waiting' })), [2]],
    [SQL.notExists(Ticket.query({ agentId: sql`agents.id` })), [3, 4]],
    [[{ orgId: 1 }, sql`id = ${1} OR id = ${4}`], [1]],
    [{ id: new SQL.Value(2, { bind: true }) }, [2]],
  ];
  const found = await Promise.all(cases.map(([where]) => Agent.find(where, { returns: 'id' })));
  same(
    found,
    cases.map(([, expected]) => expected),
  );

  await failure(SQL.WhereParserError, () => Agent.findOne({}));
  await failure(SQL.WhereParserError, () => Agent.find({ id: undefined as never }));
  // @ts-expect-error There is no such field.
  await failure(SQL.FieldNotFoundError, () => Agent.find({ nmae: 'Ann' }));
  // @ts-expect-error There is no such option.
  await failure(SQL.UsageError, () => Agent.find({}, { limt: 1 }));
  await failure(SQL.InvalidValueError, () => Agent.find({ id: 1.5 }));
}

async function options() {
  same(await Agent.findByPk(9), null);
  same((await Part.findByPk({ orgId: 2, sku: 'cable' }))?.stock, 7);
  same((await Agent.findOne({ orgId: 1 }, { orderBy: ['id', SQL.sort.desc] }))?.id, 3);
  await failure(SQL.MultipleRowsError, () => Agent.findOne({ orgId: 1 }));
  await failure(SQL.RecordNotFoundError, () => Agent.findOneOrThrow({ name: 'Eve' }));
  await failure(SQL.PgRecordError, () => Agent.findByPkOrThrow(9));
  const lookups = await Promise.all([4, 9, 1, 4].map((id) => Agent.findByPk(id, { returns: 'name' })));
  same(lookups, ['Di', null, 'Ann', 'Di']);

  const pairs = await Agent.find(
    {},
    { returns: ['id', 'name'], orderBy: ['name', 'desc', SQL.sort.nullsLast], limit: 2, offset: 2 },
  );
  hasType<{ id: number; name: string | null }[]>()(pairs);
  same(pairs, [
    { id: 1, name: 'Ann' },
    { id: 3, name: null },
  ]);
  same(ids(await Ticket.find({}, { orderBy: [['state', 'desc'], sql`length(tickets.title)`] })), [2, 8, 1, 4, 3]);
  const plain = await Agent.findByPkOrThrow(1, { output: SQL.outputType.object });
  same([plain instanceof Agent, plain.name, 'passwordHash' in plain], [false, 'Ann', false]);
  const partial = await Agent.findByPkOrThrow(2, { returns: ['name'], output: 'record' });
  same(partial.data({ onlySet: true }), { id: 2, name: 'Bob' });
  same(
    ids((await OpenTicket.findBySql(sql`SELECT * FROM open_tickets ORDER BY id`)) as { id: number }[]),
    [1, 3, 4, 6],
  );
  await failure(SQL.ReadOnlyError, () => OpenTicket.deleteWhere(SQL.everyRow));

  const query = Ticket.query({ state: 'open' })
    .where({ id: SQL.greaterThan(1) })
    .orderBy('id', 'desc')
    .limit(1);
  same([await query.count(), query.isLoaded], [2, false]);
  same(ids(await query.run()), [4]);
  same((await query.limit(null).returns('title').run()).rows, ['Broken link', 'Lost password']);

  const stream: SQL.RowStream<number> = Ticket.find({}, { stream: true, returns: 'id', batchSize: 2 });
  same(await collect(stream), [1, 2, 3, 4, 8]);
  same(await collect(Ticket.query({}, { returns: 'id', batchSize: 2 }).batches()), [[1, 2], [3, 4], [8]]);
}

async function computedValues() {
  const computed = {
    replyCount: { over: 'replies', value: SQL.count() },
    points: { over: 'replies', value: SQL.sum('score'), where: { agentId: 1 } },
    labelNames: { over: 'labels', value: SQL.stringAgg('name', '+') },
    agentName: { over: 'agent', value: 'name' },
    lastWords: { over: 'lastReply', value: 'body' },
    hasFiles: { test: { files: SQL.some() } },
    letters: { type: SQL.type.integer, nullable: false, sql: sql`length(title)` },
  } as const satisfies SQL.ComputedValues<typeof Ticket>;
  const tickets = await Ticket.find({}, { computed });
  const values = (t: (typeof tickets)[number]) =>
    [t.replyCount, t.points, t.labelNames, t.agentName, t.lastWords, t.hasFiles, t.letters] as const;
  hasType<readonly [number, number | null, string | null, string | null, string | null, boolean, number]>()(
    values(tickets[0]),
  );
  same(byId(tickets, values), {
    1: [3, 8, 'Bug+Urgent', 'Ann', 'Thanks', true, 8],
    2: [2, 2, 'Bug', 'Ann', 'Reindexed', false, 11],
    3: [1, null, 'Urgent', 'Bob', 'Reset', false, 13],
    4: [0, null, null, null, null, false, 11],
    8: [0, null, 'Idea', 'Bob', null, false, 9],
  });
  same(
    await Ticket.find({ replyCount: SQL.greaterThan(0) }, { computed, orderBy: 'replyCount', returns: 'id' }),
    [3, 2, 1],
  );
  same(await Ticket.count({ agentName: 'Bob' }, { computed }), 2);
  same(await Ticket.aggregate({}, { computed, groupBy: 'agentName', select: { n: SQL.count() } }), [
    { agentName: 'Ann', n: 2 },
    { agentName: 'Bob', n: 2 },
    { agentName: null, n: 1 },
  ]);

  const report = await Ticket.aggregate(
    {},
    {
      groupBy: 'state',
      select: {
        agents: SQL.countDistinct('agentId'),
        fees: SQL.sum('fee'),
        cheapest: SQL.min('fee'),
        mean: SQL.avg('priority'),
        last: SQL.max('openedAt'),
        free: { value: SQL.count(), where: { fee: null } },
      },
      having: { agents: SQL.greaterThan(1) },
    },
  );
  hasType<
    {
      state: 'open' | 'waiting' | 'closed';
      agents: number;
      fees: string | null;
      cheapest: Money | null;
      mean: number | null;
      last: Date | null;
      free: number;
    }[]
  >()(report);
  same(
    report.map((row) => ({ ...row, cheapest: row.cheapest?.cents })),
    [{ state: 'open', agents: 2, fees: '10.60', cheapest: 10, mean: 2, last: new Date('2024-03-01Z'), free: 1 }],
  );
}

async function handWritten() {
  const of: SQL.Fragment = sql`FROM ${sql.id('agents')} WHERE id IN (${sql.list([2, 3])})`;
  same(await SQL.rows`SELECT manager_id, karma ${of} ORDER BY id`, [
    { managerId: 1, karma: '5' },
    { managerId: 1, karma: '0' },
  ]);
  same(await SQL.firstRow`SELECT id ${of} AND false`, null);
  same(await SQL.oneRow`SELECT count(*)::int AS n ${of}`, { n: 2 });
  same(await collect(SQL.streamRows`SELECT id ${of} ORDER BY id`), [{ id: 2 }, { id: 3 }]);
  const { rows, rowCount, command } = await SQL.query('SELECT org_id FROM agents WHERE id = $1', [4]);
  same({ rows, rowCount, command }, { rows: [{ org_id: 2 }], rowCount: 1, command: 'SELECT' });
}

export async function finding() {
  await conditions();
  await options();
  await computedValues();
  await handWritten();
}
