// Creating rows with their relations, and assigning parents.
import assert from 'node:assert/strict';
import SQL from 'pgrecord';
import { Agent, Attachment, Label, Org, Part, Reply, Shipment, Ticket } from './models/index.js';
import { failure, hasType, ids, names, refusedFields, same, stored } from './support.js';

const counts = () =>
  stored(
    `SELECT ${['agents', 'tickets', 'replies', 'attachments', 'ticket_labels'].map((table) => `(SELECT count(*) FROM ${table}) AS ${table}`)}`,
  );

async function nested() {
  const [idea, bob] = [await Label.findByPkOrThrow(3), await Agent.findByPkOrThrow(2)];
  const ticket = await Ticket.create({
    title: 'No picture',
    agent: { orgId: 1, email: 'eve@acme.test', manager: bob, profile: { bio: 'New' } },
    replies: [
      { body: 'Which screen?', agent: bob, files: [{ name: 'b.png' }, { name: 'a.png' }] },
      { body: 'Both', agent: null, files: [] },
    ],
    files: [{ name: 'xorg.log' }],
    labels: [idea, 1],
  });
  hasType<string>()(ticket.replies[0].files[0].name);
  assert.ok(ticket.agent instanceof Agent && ticket.replies[0] instanceof Reply && ticket.labels[1] instanceof Label);
  same([ticket.id, ticket.orgId, ticket.agentId, ticket.state, ticket.isDirty()], [9, 1, 5, 'open', false]);
  same([ticket.agent.managerId, ticket.agent.profile?.agentId], [2, 5]);
  same(
    ticket.replies.map(({ body, score }) => [body, score]),
    [
      ['Which screen?', 0],
      ['Both', 0],
    ],
  );
  same(
    [names(ticket.replies[0].files), names(ticket.labels)],
    [
      ['b.png', 'a.png'],
      ['Idea', 'Bug'],
    ],
  );
  same(await stored('SELECT id, ticket_id, agent_id FROM replies WHERE id > 9 ORDER BY id'), [
    [10, 9, 2],
    [11, 9, null],
  ]);
  same(await stored('SELECT name, owner_type, owner_id FROM attachments WHERE id > 5 ORDER BY name'), [
    ['a.png', 'reply', 10],
    ['b.png', 'reply', 10],
    ['xorg.log', 'ticket', 9],
  ]);
  same(await stored('SELECT label_id, source FROM ticket_labels WHERE ticket_id = 9 ORDER BY 1'), [
    [1, 'manual'],
    [3, 'manual'],
  ]);

  const bare = await Ticket.create({ title: 'Bare', agent: null, replies: [], labels: [] });
  same([bare.agent, bare.replies, bare.labels], [null, [], []]);
  const org = await Org.create({ slug: 'Initech', parts: [{ sku: 'stapler', shipments: [{ quantity: 1 }] }] });
  same(org.parts[0].shipments[0].data(), { id: 4, orgId: 4, sku: 'stapler', quantity: 1 });
  const file = await Attachment.create({ name: 'log.txt', reply: ticket.replies[1] });
  same([file.ownerType, file.ownerId], ['reply', 11]);
}

async function allOrNone() {
  const before = await counts();
  const values = { title: 'Lost', agent: { orgId: 1, email: 'fay@acme.test' }, files: [{ name: 'lost.txt' }] };
  same(await refusedFields(() => Ticket.create({ ...values, replies: [{ body: 'Fine' }, { body: '' }] })), [
    'replies.1.body',
  ]);
  same(await refusedFields(() => Reply.create({ body: 'Fine', ticket: { title: '' } })), ['ticket.title']);
  await failure(SQL.ForeignKeyViolationError, () =>
    Ticket.create({ ...values, replies: [{ body: 'Hi', agentId: 99 }] }),
  );
  // Label 4 is outside its scope.
  await failure(SQL.RecordNotFoundError, () => Ticket.create({ ...values, labels: [1, 4] }));
  const taken = await failure(SQL.UniqueViolationError, () =>
    Ticket.create({ ...values, agent: { orgId: 1, email: 'BOB@acme.test' } }),
  );
  same([taken.code, taken.fields], ['23505', ['email']]);
  // @ts-expect-error A reply needs a body.
  await failure(SQL.NotNullViolationError, () => Ticket.create({ ...values, replies: [{ score: 1 }] }));
  await failure(RangeError, () =>
    SQL.transaction(async () => {
      await Ticket.create({ ...values, replies: [{ body: 'Hi' }], labels: [1] });
      throw new RangeError();
    }),
  );
  same(await counts(), before);
}

async function throughRelations() {
  const ticket = await Ticket.findByPkOrThrow(3, { include: { replies: true, lastReply: true, agent: true } });
  const reply = await Ticket.related(ticket, 'replies').create({ body: 'Again', files: [{ name: 'again.png' }] });
  same([reply.ticketId, reply.files[0].ownerId], [3, reply.id]);
  same([ids(ticket.replies), ticket.lastReply?.id], [[7, reply.id], reply.id]);
  const files = await Ticket.related(ticket, 'files').create([{ name: 'z' }, { name: 'y' }]);
  same(
    files.map(({ name, ownerType, ownerId }) => [name, ownerType, ownerId]),
    [
      ['z', 'ticket', 3],
      ['y', 'ticket', 3],
    ],
  );
  const gus = await Ticket.related(ticket, 'agent').create({ orgId: 1, email: 'gus@acme.test' });
  same([ticket.agent?.email, await stored('SELECT agent_id FROM tickets WHERE id = 3')], ['gus@acme.test', [[gus.id]]]);
  await Agent.related(gus, 'profile').create({ bio: 'First' });
  await failure(SQL.UniqueViolationError, () => Agent.related(gus, 'profile').create({ bio: 'Second' }));
}

async function assigning() {
  const ticket = await Ticket.findByPkOrThrow(1, { include: { agent: true, replies: true } });
  ticket.agent = await Agent.findByPkOrThrow(3);
  ticket.replies[0].body = 'Not saved with the ticket';
  same([await ticket.save(), ticket.agentId], [true, 3]);
  same(await stored('SELECT body FROM replies WHERE id = 1'), [['Is it plugged in?']]);
  ticket.agent = null;
  await ticket.save();
  same(await stored('SELECT agent_id FROM tickets WHERE id = 1'), [[null]]);
  await ticket.set({ agentId: 2 }).save();
  await failure(SQL.UsageError, () => ticket.agent);
  same((await Ticket.include(ticket, { agent: true })).agent?.name, 'Bob');
  ticket.replies.pop();
  await failure(SQL.UsageError, () => ticket.save());

  const file = await Attachment.findByPkOrThrow(1, { include: { reply: true } });
  file.reply = await Reply.findByPkOrThrow(5);
  await file.save();
  same(await stored('SELECT owner_type, owner_id FROM attachments WHERE id = 1'), [['reply', 5]]);

  const shipment = await Shipment.findByPkOrThrow(1, { include: { part: true } });
  shipment.part = await Part.findByPkOrThrow({ orgId: 1, sku: 'mouse' });
  await shipment.save();
  same(await stored('SELECT org_id, sku FROM shipments WHERE id = 1'), [[1, 'mouse']]);
}

export async function creating() {
  await nested();
  await allOrNone();
  await throughRelations();
  await assigning();
}
