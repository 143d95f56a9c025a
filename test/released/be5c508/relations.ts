// Reading relations, with each of their options, by each way that there is.
import assert from 'node:assert/strict';
import SQL, { sql } from 'pgrecord';
import { Agent, Attachment, Label, Org, Part, Profile, Reply, Shipment, Ticket } from './models/index.js';
import { byId, collect, failure, hasType, ids, names, same } from './support.js';

/** For each relation of a ticket, the related ids of the tickets 1, 2, 3, 4 and 8. */
const ofTickets = {
  agent: [[1], [1], [2], [], [2]],
  manager: [[], [], [1], [], [1]],
  lastReply: [[3], [6], [7], [], []],
  replies: [[1, 2, 3], [5, 6], [7], [], []],
  allReplies: [[1, 2, 3, 4], [5, 6], [7], [], []],
  bestReplies: [[1, 3], [5, 6], [], [], []],
  files: [[2, 1], [], [], [], []],
  voices: [[2, 1], [2, 1], [2], [], []],
  labels: [[1, 2], [1], [2], [], [3]],
  warmLabels: [[2, 1], [1], [2], [], []],
};

async function everyWayAgrees() {
  const ticketIds = [1, 2, 3, 4, 8];
  for (const [name, expected] of Object.entries(ofTickets)) {
    // The compiler checks one relation for all of them.
    const key = name as 'replies';
    const include = { [key]: true } as { replies: true };
    const read = (tickets: SQL.With<typeof Ticket, { replies: true }>[]) =>
      tickets.map((ticket) => ids([ticket[key] ?? []].flat()));
    const check = (way: string, actual: unknown) => same({ name, way, actual }, { name, way, actual: expected });

    const tickets = await Ticket.find();
    check('find', read(await Ticket.find({}, { include })));
    check('find with a limit', read(await Ticket.find({}, { include, limit: 5 })));
    check('lookups', read(await Promise.all(ticketIds.map((id) => Ticket.findByPkOrThrow(id, { include })))));
    check('page', read((await Ticket.paginate({}, { include, limit: 500, total: true })).rows));
    check('stream', read(await collect(Ticket.find({}, { include, stream: true, batchSize: 2 }))));
    check('lock', read(await SQL.transaction(() => Ticket.find({}, { include, lock: 'update' }))));
    check('nested', read((await Org.findByPkOrThrow(1, { include: { tickets: { include } } })).tickets));
    check(
      'related',
      await Promise.all(tickets.map(async (ticket) => ids(await Ticket.related(ticket, key).query().run()))),
    );
    check('include', read(await Ticket.include(tickets, include)));

    const having = (has: boolean) => ticketIds.filter((_, i) => expected[i].length > 0 === has);
    same(await Ticket.find({ [key]: SQL.some() }, { returns: 'id' }), having(true));
    same(await Ticket.find({ [key]: SQL.none() }, { returns: 'id' }), having(false));
    const counts = await Ticket.find({}, { computed: { n: { over: key, value: SQL.count() } }, returns: 'n' });
    same(
      counts,
      expected.map(({ length }) => length),
    );
  }
}

async function optionsOfIncludes() {
  // A limit counts for each parent, at each level.
  const agents = await Agent.find(
    { orgId: 1 },
    {
      include: {
        profile: true,
        tickets: {
          orderBy: ['id', 'desc'],
          limit: 2,
          include: { replies: { orderBy: ['score', 'desc'], limit: 1 }, labels: { returns: 'name', limit: 1 } },
        },
      },
    },
  );
  hasType<string[]>()(agents[0].tickets[0].labels);
  assert.ok(agents[0].profile instanceof Profile && agents[0].tickets[0].replies[0] instanceof Reply);
  same(
    byId(agents, ({ profile }) => profile && profile.bio),
    { 1: 'Leads', 2: null, 3: null },
  );
  same(
    byId(agents, ({ tickets }) => tickets.map(({ id, replies, labels }) => [id, ids(replies), labels])),
    {
      1: [
        [2, [5], ['Bug']],
        [1, [1], ['Bug']],
      ],
      2: [
        [8, [], ['Idea']],
        [3, [7], ['Urgent']],
      ],
      3: [],
    },
  );
  const backAgain = await Ticket.find(
    { id: [1, 3] },
    { include: { labels: { include: { tickets: { orderBy: ['id', 'desc'], limit: 1 } } } } },
  );
  same(
    byId(backAgain, ({ labels }) => byId(labels, ({ tickets }) => ids(tickets))),
    { 1: { 1: [2], 2: [3] }, 3: { 2: [3] } },
  );
  const orgs = await Org.find({}, { include: { everyReply: { orderBy: ['id', 'desc'], limit: 2 }, replies: true } });
  same(
    byId(orgs, ({ everyReply, replies }) => [ids(everyReply), ids(replies)]),
    {
      1: [
        [8, 7],
        [1, 2, 3, 5, 6, 7],
      ],
      2: [[9], []],
      3: [[], []],
    },
  );

  // The condition of a call narrows that of the relation, and its order replaces the relation's.
  const first = await Ticket.findByPkOrThrow(1, {
    include: {
      bestReplies: { where: { agentId: [1, 2] }, orderBy: 'score', returns: ['id', 'body'] },
      files: { where: { name: SQL.endsWith('.png') } },
      agent: { where: { name: 'Bob' } },
      replies: {
        where: sql`score < ${5}`,
        computed: { fileCount: { over: 'files', value: SQL.count() } },
        returns: ['id', 'fileCount'],
      },
    },
  });
  hasType<{ id: number; body: string }[]>()(first.bestReplies);
  same(first.bestReplies, [
    { id: 3, body: 'Thanks' },
    { id: 1, body: 'Is it plugged in?' },
  ]);
  same([names(first.files), first.agent], [['photo.png'], null]);
  same(first.replies, [
    { id: 2, fileCount: 1 },
    { id: 3, fileCount: 0 },
  ]);

  // A condition on an ordered hasOne tests the row that was picked.
  same(await Ticket.find({ lastReply: SQL.some({ body: 'Thanks' }) }, { returns: 'id' }), [1]);
  const thanked = await Ticket.find(
    { id: [1, 2] },
    { include: { lastReply: { where: { body: 'Thanks' }, returns: 'id' } } },
  );
  same(
    byId(thanked, ({ lastReply }) => lastReply),
    { 1: 3, 2: null },
  );
  same(
    await Agent.find(
      { tickets: SQL.some({ labels: SQL.some({ name: 'urgent' }), files: SQL.none() }) },
      { returns: 'name' },
    ),
    ['Bob'],
  );

  // Plain rows take includes too, though they leave the key out.
  same(await Ticket.find({ id: [3, 4] }, { returns: ['title'], include: { agent: { returns: ['name'] } } }), [
    { title: 'Lost password', agent: { name: 'Bob' } },
    { title: 'Broken link', agent: null },
  ]);
}

async function kindsOfKeys() {
  // Reply 1 and ticket 1 have the same id, and ticket 5 is deleted.
  const files = await Attachment.find({}, { include: { ticket: true, reply: true } });
  same(
    byId(files, ({ ticket, reply }) => [ticket && ticket.id, reply && reply.id]),
    { 1: [1, null], 2: [1, null], 3: [null, 1], 4: [null, 2], 5: [null, null] },
  );
  same(await Attachment.find({ reply: SQL.some({ ticketId: 1 }) }, { returns: 'id' }), [3, 4]);
  same((await Attachment.related(files[2], 'ticket').query().run()).length, 0);
  assert.equal(files[0].ticket, files[1].ticket);

  const parts = await Part.find({}, { include: { shipments: { returns: 'quantity' } } });
  same(
    parts.map(({ orgId, sku, shipments }) => [orgId, sku, shipments]),
    [
      [1, 'cable', [2, 4]],
      [1, 'mouse', []],
      [2, 'cable', [3]],
    ],
  );
  const shipments = await Shipment.find({}, { include: { part: true } });
  same(
    shipments.map(({ part }) => part.stock),
    [10, 7, 10],
  );

  // The shifts refer to a citext, in another case.
  const agents = await Agent.find({}, { include: { shifts: true, reports: { include: { manager: true } } } });
  same(
    byId(agents, ({ shifts }) => ids(shifts)),
    { 1: [1], 2: [2], 3: [], 4: [] },
  );
  same(
    agents[0].reports.map(({ id, manager }) => [id, manager?.label]),
    [
      [2, 'Ann'],
      [3, 'Ann'],
    ],
  );

  const bug = await Label.findOneOrThrow({ name: 'BUG' }, { include: { ticketLabels: { include: { ticket: true } } } });
  same(
    bug.ticketLabels.map(({ source, ticket }) => [source, ticket && ticket.id]),
    [
      ['manual', 1],
      ['rule', 2],
      ['manual', null],
      ['manual', null],
    ],
  );

  class Asker extends SQL.Model {
    static table = 'tickets';
    static fields = { id: { type: SQL.type.serial, primaryKey: true } } as const;
    static relations = { reply: SQL.hasOne(() => Reply, 'ticketId') };
  }
  same((await Asker.findByPkOrThrow(3, { include: { reply: true } })).reply?.id, 7);
  await failure(SQL.MultipleRowsError, () => Asker.findByPk(1, { include: { reply: true } }));
}

async function types() {
  const reply = await Reply.findByPkOrThrow(1, { include: { agent: { include: { org: true } }, ticket: true } });
  const nullable = <T>(value: T) => (value === null) as null extends T ? true : false;
  hasType<true>()(nullable(reply.agent));
  hasType<false>()(nullable(reply.agent!.org));
  // The key is NOT NULL, but the class has scopes.
  hasType<true>()(nullable(reply.ticket));
  // @ts-expect-error It was not included.
  same(reply.files, undefined);
  // @ts-expect-error There is no such relation.
  await failure(SQL.FieldNotFoundError, () => Reply.find({}, { include: { tikcet: true } }));
  same(await Reply.include(null, { agent: true }), null);
}

export async function relations() {
  await everyWayAgrees();
  await optionsOfIncludes();
  await kindsOfKeys();
  await types();
}
