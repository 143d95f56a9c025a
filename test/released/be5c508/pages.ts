// Pages. Run as a program, this prints cursors.json.
import fs from 'node:fs';
import SQL, { sql } from 'pgrecord';
import { Agent, Part, Ticket } from './models/index.js';
import { byId, failure, hasType, ids, same } from './support.js';
import { inOrg } from './tenant.js';

const computed = {
  replyCount: { over: 'replies', value: SQL.count() },
  agentName: { over: 'agent', value: 'name' },
  letters: { type: SQL.type.integer, sql: sql`length(title)` },
} as const;

interface Position {
  limit: number;
  after?: string | null;
  before: string | null;
}
type Pager = (position: Position) => Promise<SQL.Page<number> & { previous: string | null }>;

/** For each order, what reads a page of it, and all its rows. */
const orders: Record<string, [Pager, number[]]> = {
  key: [(at) => Ticket.paginate({}, { ...at, returns: 'id' }), [1, 2, 3, 4, 8]],
  microseconds: [(at) => Ticket.paginate({}, { ...at, returns: 'id', orderBy: ['openedAt', 'desc'] }), [4, 8, 3, 2, 1]],
  nulls: [
    (at) => Ticket.paginate({}, { ...at, returns: 'id', orderBy: ['priority', 'asc', SQL.sort.nullsFirst] }),
    [3, 8, 2, 1, 4],
  ],
  mixed: [
    (at) => Ticket.paginate({}, { ...at, returns: 'id', orderBy: ['state', ['priority', 'desc']] }),
    [3, 4, 1, 8, 2],
  ],
  codec: [(at) => Ticket.paginate({}, { ...at, returns: 'id', orderBy: 'fee' }), [4, 2, 1, 3, 8]],
  aggregate: [(at) => Ticket.paginate({}, { ...at, returns: 'id', computed, orderBy: 'replyCount' }), [4, 8, 3, 2, 1]],
  parentField: [
    (at) => Ticket.paginate({}, { ...at, returns: 'id', computed, orderBy: [['agentName', 'desc'], 'letters'] }),
    [4, 8, 3, 1, 2],
  ],
  citext: [(at) => Agent.paginate({}, { ...at, returns: 'id', orderBy: ['email', 'desc'] }), [4, 3, 2, 1]],
  bigint: [(at) => Agent.paginate({}, { ...at, returns: 'id', orderBy: ['karma', 'desc'] }), [1, 2, 4, 3]],
  compositeKey: [(at) => Part.paginate({}, { ...at, returns: 'stock' }), [10, 0, 7]],
};

/** The cursors on both sides of the second row. */
async function cursorsOf(pager: Pager) {
  const first = await pager({ limit: 1, before: null });
  const { previous, next } = await pager({ limit: 1, after: first.next, before: null });
  return { previous, next };
}

export async function pages() {
  const printed: Record<string, { previous: string; next: string }> = JSON.parse(
    fs.readFileSync('cursors.json', 'utf8'),
  );
  for (const [order, [pager, all]] of Object.entries(orders)) {
    const check = (rows: number[], expected: number[]) => same({ order, rows }, { order, rows: expected });
    check((await pager({ limit: 9, after: printed[order].next, before: null })).rows, all.slice(2));
    check((await pager({ limit: 9, before: printed[order].previous })).rows, all.slice(0, 1));

    let page = await pager({ limit: 2, before: null });
    const forth = [...page.rows];
    while (page.next !== null) forth.push(...(page = await pager({ limit: 2, after: page.next, before: null })).rows);
    const back = [...page.rows];
    while (page.previous !== null) back.unshift(...(page = await pager({ limit: 2, before: page.previous })).rows);
    check(forth, all);
    check(back, all);
  }

  const after = printed.key.next;
  await failure(SQL.InvalidCursorError, () => Ticket.paginate({}, { limit: 1, after, orderBy: 'title' }));
  await failure(SQL.InvalidCursorError, () => Ticket.paginate({}, { limit: 1, after: after.slice(0, -2) }));
  await failure(SQL.UsageError, () => Ticket.paginate({}, { limit: 1, after, offset: 1 }));
  same(await inOrg(2, () => Ticket.paginate({}, { limit: 9, after, returns: 'id' })), { rows: [6], next: null });

  const page = await Ticket.paginate(
    {},
    { limit: 2, after, total: true, computed, include: { replies: { limit: 1 } } },
  );
  hasType<number>()(page.total);
  hasType<string | null>()(page.next);
  same(
    [page.total, byId(page.rows, ({ letters, replies }) => [letters, ids(replies)])],
    [5, { 3: [13, [7]], 4: [11, []] }],
  );
  same(await Ticket.paginate({ state: 'open' }, { limit: 2, offset: 2, total: true, returns: 'id' }), {
    rows: [4],
    next: null,
    total: 3,
  });
  same(await Ticket.paginate({}, { limit: 2, offset: 9, total: true }), { rows: [], next: null, total: 5 });

  const query = Agent.related(await Agent.findByPkOrThrow(2), 'replies')
    .query()
    .orderBy('body')
    .limit(2);
  const first = await query.paginate({ total: true });
  same([first.total, ids(first.rows), ids((await query.paginate({ after: first.next })).rows)], [3, [7, 5], [2]]);
}

if (process.argv[2] === 'print') {
  SQL.connect();
  const cursors: Record<string, unknown> = {};
  for (const [order, [pager]] of Object.entries(orders)) cursors[order] = await cursorsOf(pager);
  console.log(JSON.stringify(cursors, null, 2));
  await SQL.end();
}
