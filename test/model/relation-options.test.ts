import SQL, { sql } from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/async.js';
import { modelClass } from '../support/blog.js';
import { idField } from '../support/club.js';
import { File, ids, Label, Org, Reply, Ticket, useHelpdesk } from '../support/helpdesk.js';

const db = useHelpdesk(`
  CREATE TABLE agents (org_id int, id int, PRIMARY KEY (org_id, id));
  CREATE TABLE queues (org_id int, id int, PRIMARY KEY (org_id, id));
  CREATE TABLE cases (id serial PRIMARY KEY, org_id int, agent_id int, queue_id int);
  INSERT INTO agents VALUES (1, 1), (1, 2), (2, 1); INSERT INTO queues VALUES (1, 1), (2, 1)`);

/** The ids of the related rows, by each way of reading a relation. */
async function readings(Class, id, key, options = {}) {
  const record = await Class.findByPk(id);
  const listed = (found) => ids([found ?? []].flat());
  const include = { [key]: options };
  const ways = {
    one: listed((await Class.findByPk(id, { include }))[key]),
    many: listed((await Class.find({}, { include })).find((row) => row.id === id)[key]),
    stream: listed((await collect(Class.find({}, { include, stream: true }))).find((row) => row.id === id)[key]),
    inHand: listed((await Class.include(record, include))[key]),
    query: ids(await Class.related(record, key).query(options.where, { unscoped: options.unscoped }).run()),
  };
  const computed = { all: { over: key, value: SQL.stringAgg('id'), ...options } };
  const sorted = (await Class.findByPk(id, { computed, returns: 'all' }))?.split(',').map(Number) ?? [];
  const tested = [];
  for (let other = 1; other <= 6 && !options.unscoped; other++)
    if (await Class.exists({ id, [key]: SQL.some([{ id: other }, options.where ?? {}]) })) tested.push(other);
  return { ways, sorted, tested };
}

test.each([
  [Ticket, 1, 'files', {}, [3, 1]],
  [Ticket, 1, 'files', { where: { name: ['b', 'c'] } }, [1]],
  [Reply, 1, 'files', {}, [2]],
  [Ticket, 1, 'notes', {}, [2]],
  [Ticket, 1, 'notes', { where: { isPublic: true } }, []],
  [Ticket, 1, 'lastReply', {}, [2]],
  [Ticket, 1, 'lastReply', { unscoped: 'live' }, [3]],
  [Ticket, 1, 'lastReply', { where: { isPublic: true } }, []],
  [Ticket, 1, 'lastReply', { where: { isPublic: true }, unscoped: 'live' }, [3]],
  [Ticket, 1, 'labels', {}, [1]],
  [Ticket, 1, 'types', {}, []],
  [File, 1, 'ticket', {}, [1]],
  [File, 1, 'reply', {}, []],
  [File, 2, 'ticket', {}, []],
  [File, 2, 'reply', {}, [1]],
  [File, 1, 'org', {}, [1]],
  [File, 2, 'org', {}, []],
  [Org, 1, 'replies', {}, [1, 2]],
  [Org, 1, 'everReplies', {}, [1, 2, 3, 4]],
  [Org, 1, 'labels', {}, [1]],
  [Org, 1, 'labels', { unscoped: 'live' }, [1, 2]],
  [Org, 1, 'lastReplies', {}, [2, 4]],
  [Org, 1, 'lastReplies', { unscoped: 'live' }, [3, 4]],
  [Org, 1, 'lastReply', {}, [4]],
  [Org, 1, 'lastReply', { where: { body: 'note' } }, []],
  [Org, 2, 'lastReply', {}, []],
])('$0.name $1 has as $2 with $3 the rows $4, however they are read', async (Class, id, key, options, wanted) => {
  const { ways, sorted, tested } = await readings(Class, id, key, options);
  expect(ways).toEqual({ one: wanted, many: wanted, stream: wanted, inHand: wanted, query: wanted });
  expect({ sorted, tested }).toEqual({ sorted: wanted.toSorted(), tested: options.unscoped ? [] : wanted.toSorted() });
});

test("a call's own order takes the place of the relation's", async () => {
  const include = { files: { orderBy: 'id' }, lastReply: { orderBy: 'at' } };
  const { files, lastReply } = await Ticket.findByPk(1, { include });
  expect({ files: ids(files), reply: lastReply.id }).toEqual({ files: [1, 3], reply: 1 });
});

test('the picked row gives computed values, orders and filters their value', async () => {
  const computed = { last: { over: 'lastReply', value: 'body' } };
  expect(await Ticket.find({}, { computed, returns: 'last', orderBy: 'last', unscoped: 'live' })).toEqual([
    'note',
    'of deleted',
  ]);
  const filter = createFilter(Ticket, {
    sort: ['lastReply.at'],
    relations: { lastReply: { fields: ['body'], include: true } },
  });
  const count = (body) => filter.fromJson({ where: { lastReply: { $some: { body } } } }).count();
  expect({ last: await count('note'), earlier: await count('first') }).toEqual({ last: 1, earlier: 0 });
  const found = await filter.fromQuery('sort=-lastReply.at&include=lastReply', { unscoped: 'live' }).run();
  expect(found.map(({ lastReply }) => lastReply.id)).toEqual([4, 2]);
});

test('a polymorphic key is loaded with the type, for a partial row too', async () => {
  const found = await File.find(
    {},
    { returns: ['name'], include: { ticket: { returns: 'id' }, reply: { returns: 'id' } } },
  );
  expect(found.slice(0, 2)).toEqual([
    { name: 'b', ticket: 1, reply: null },
    { name: 'c', ticket: null, reply: 1 },
  ]);
});

test.each([
  [() => SQL.hasMany(() => Reply, { through: ['x'] }), 'has a relation x that goes through itself'],
  [() => SQL.hasMany(() => Reply, { through: [] }), 'at least one relation'],
  [() => SQL.hasMany(() => Reply, { through: ['tickets', 'nope'] }), 'Ticket has no relation "nope"'],
  [() => SQL.hasMany(() => Reply, { through: ['tickets'] }), 'through leads to Ticket, and not to Reply'],
  [() => SQL.hasMany(() => Ticket, 'orgId', { when: {} }), 'unknown option "when"'],
  [() => SQL.hasMany(() => Ticket, 'orgId', { where: undefined }), 'got undefined'],
  [() => SQL.hasMany(() => Ticket, 'orgId', { unscoped: 'dead' }), 'Ticket has no scope "dead"'],
  [() => SQL.belongsTo(() => Ticket, 'id', { when: { name: SQL.like('a') } }), 'one plain value'],
])('a wrong declaration is an error (%#)', async (declare, message) => {
  const find = async () =>
    await modelClass('orgs', Org.fields, { relations: { ...Org.relations, x: declare() } }).find(
      {},
      { include: { x: true } },
    );
  await expect(find()).rejects.toThrow(message);
});

describe('writes', () => {
  const fileRow = async (id) => (await db.observe('SELECT owner_type, owner_id FROM files WHERE id = $1', [id]))[0];

  test('a create fills in the plain values of where, and refuses others for them', async () => {
    const ticket = await Ticket.findByPk(1, { include: { files: true } });
    expect(await Ticket.related(ticket, 'files').create({ name: 'aa' })).toMatchObject({
      ownerType: 'ticket',
      ownerId: 1,
    });
    expect(ticket.files.map(({ name }) => name)).toEqual(['a', 'aa', 'b']);
    expect(await Ticket.related(ticket, 'notes').create({ at: 9 })).toMatchObject({ isPublic: false, at: 9 });
    expect(await Ticket.related(ticket, 'types').create({ code: 'x' })).toMatchObject({ kind: 'type' });
    await expect(Ticket.related(ticket, 'files').create({ ownerType: 'reply' })).rejects.toThrow(
      'sets File.ownerType itself',
    );
  });

  test('assigning a parent sets the values of when, and drops the parent of the other class', async () => {
    const file = await File.findByPk(1, { include: { ticket: true, reply: true } });
    file.reply = await Reply.findByPk(1);
    expect(file.isDirty()).toBe(true);
    await file.save();
    expect(await fileRow(1)).toEqual({ owner_type: 'reply', owner_id: 1 });
    expect(() => file.ticket).toThrow('was dropped');
  });

  test('clearing a polymorphic parent leaves the key of another class alone', async () => {
    const [ofTicket, ofReply, moved] = await File.find();
    for (const file of [ofTicket, ofReply, moved]) file.ticket = null;
    moved.reply = await Reply.findByPk(2);
    for (const file of [ofTicket, ofReply, moved]) await file.save();
    expect(await db.column('SELECT owner_id FROM files ORDER BY id')).toEqual([null, 1, 2]);
  });

  test('a relation that goes through others cannot be written, and is reloaded when they are', async () => {
    const org = await Org.findByPk(1, { include: { replies: true } });
    const replies = Org.related(org, 'replies');
    for (const write of [replies.create({}), replies.add(1), Org.create({ replies: [] })])
      await expect(write).rejects.toThrow('Org.replies cannot be written');
    await Org.related(org, 'tickets').create({ replies: [{ body: 'x' }] });
    expect(ids(org.replies)).toEqual([1, 2, 7]);
    org.replies.pop();
    await expect(org.save()).rejects.toThrow('cannot be written');
  });

  test('a hasOne takes one row, also when raced, and any number if it has an order', async () => {
    const ticket = await Ticket.findByPk(1);
    const outcomes = await Promise.allSettled(
      ['a', 'b', 'c'].map((name) => Ticket.related(ticket, 'cover').create({ name })),
    );
    expect(outcomes.map(({ reason }) => reason?.name).sort()).toEqual([
      'MultipleRowsError',
      'MultipleRowsError',
      undefined,
    ]);
    expect(await File.count({ ownerType: 'cover' })).toBe(1);
    await expect(Ticket.related(ticket, 'cover').create([{}])).rejects.toThrow('has one row');
    await Ticket.include(ticket, { lastReply: true });
    const reply = await Ticket.related(ticket, 'lastReply').create({ at: 9 });
    expect(ticket.lastReply.id).toBe(reply.id);
  });

  test('links can refer to unique fields, and are named by records or primary keys all the same', async () => {
    const ticket = await Ticket.findByPk(1, { include: { mentioned: true } });
    await Ticket.related(ticket, 'mentioned').add(1, await Label.findByPk(3));
    expect(await db.column("SELECT slug || ' ' || code FROM mentions ORDER BY 1")).toEqual(['t1 bug', 't1 red']);
    await Ticket.related(ticket, 'mentioned').set([3, 4]);
    expect(ids(ticket.mentioned)).toEqual([3, 4]);
    await expect(Ticket.related(ticket, 'mentioned').add(99)).rejects.toThrow(SQL.RecordNotFoundError);
  });

  test('set leaves the links that its relation does not see, and add does not take a hidden link for its own', async () => {
    const ticket = await Ticket.findByPk(1);
    await Ticket.related(ticket, 'types').set([4]);
    await Ticket.related(ticket, 'types').set([]);
    expect(await db.column('SELECT label_id FROM labelings WHERE ticket_id = 1 ORDER BY 1')).toEqual([1, 2, 3]);
    await expect(Ticket.related(ticket, 'types').add(1)).rejects.toThrow(SQL.RecordNotFoundError);
    await expect(Ticket.related(ticket, 'types').add(3)).rejects.toThrow('outside the scopes of Labeling (live)');
  });
});

describe('a part of a composite key that something else uses', () => {
  const integer = { type: 'integer' };
  const parent = (table) => modelClass(table, { orgId: integer, id: integer }, { primaryKeyFields: ['orgId', 'id'] });
  const [Agent, Queue] = [parent('agents'), parent('queues')];
  const fields = { id: idField, orgId: integer, agentId: integer, queueId: integer };
  const agent = SQL.belongsTo(() => Agent, ['orgId', 'agentId']);
  const byRelation = modelClass('cases', fields, {
    relations: { agent, queue: SQL.belongsTo(() => Queue, ['orgId', 'queueId']) },
  });
  const byKey = modelClass('cases', fields, { primaryKeyFields: ['orgId', 'id'], relations: { agent } });
  const agentOf = (orgId, id) => Agent.findByPk({ orgId, id });
  const stored = async ({ id }) => (await db.observe('SELECT org_id, agent_id FROM cases WHERE id = $1', [id]))[0];

  describe.each([
    ['another relation', byRelation],
    ['the primary key', byKey],
  ])('(%s)', (_, Case) => {
    const newCase = () => Case.create({ orgId: 1, agentId: 1, queueId: 1 });

    test('stays when the parent is cleared', async () => {
      const record = Object.assign(await newCase(), { agent: null });
      await record.save();
      expect(await stored(record)).toEqual({ org_id: 1, agent_id: null });
    });

    test('refuses a parent that differs in it, unless the application changes it too', async () => {
      const record = Object.assign(await newCase(), { agent: await agentOf(2, 1) });
      await expect(record.save()).rejects.toThrow('with another orgId');
      expect(await stored(record)).toEqual({ org_id: 1, agent_id: 1 });
      await record.set('orgId', 2).save();
      expect(await stored(record)).toEqual({ org_id: 2, agent_id: 1 });
    });

    test('is set by the parent of a new record', async () => {
      expect(await stored(await Case.create({ agent: await agentOf(2, 1) }))).toEqual({ org_id: 2, agent_id: 1 });
    });
  });

  test('is not changed by a parent whose whole key it is, under a parent that stays', async () => {
    const Case = modelClass('cases', fields, { relations: { agent, org: SQL.belongsTo(() => Org, 'orgId') } });
    const [theirs, newCase] = [await Org.findByPk(2), (agentId) => Case.create({ orgId: 1, agentId })];
    for (const org of [theirs, null])
      await expect(Object.assign(await newCase(1), { org }).save()).rejects.toThrow('which cases.agent uses too');
    const moved = [
      Object.assign(await newCase(2), { org: theirs, agent: await agentOf(2, 1) }),
      Object.assign(await newCase(null), { org: theirs }),
    ];
    for (const record of moved) await record.save();
    expect(await Promise.all(moved.map(stored))).toEqual([
      { org_id: 2, agent_id: 1 },
      { org_id: 2, agent_id: null },
    ]);
  });

  test('is not overwritten where it was not loaded', async () => {
    const { id } = await byRelation.create({ orgId: 1, agentId: 1 });
    const partial = await byRelation.findByPk(id, { returns: ['agentId'], output: 'record' });
    await expect(Object.assign(partial, { agent: await agentOf(2, 1) }).save()).rejects.toThrow('was not loaded');
  });

  test('is not protected from a second relation with the same key', async () => {
    const senior = SQL.belongsTo(() => Agent, ['orgId', 'agentId'], { where: sql`id = 1` });
    const Case = modelClass('cases', fields, { relations: { agent, senior } });
    const record = Object.assign(await Case.create({ orgId: 1, agentId: 2 }), { agent: await agentOf(2, 1) });
    await record.save();
    expect(await stored(record)).toEqual({ org_id: 2, agent_id: 1 });
  });
});
