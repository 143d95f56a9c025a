// Tickets have the fixed scope `live`, and `ours`, which is a function. Replies have `shown`, and labels `inUse`.
import SQL, { sql } from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { Agent, Label, Org, Reply, Ticket, TicketLabel } from './models/index.js';
import { byId, collect, failure, ids, same, stored } from './support.js';
import { inOrg } from './tenant.js';

class OpenTicket extends Ticket {
  static open: SQL.Scope = SQL.scope<typeof Ticket>({ state: 'open' });
}

class Binned extends Ticket {
  static override live = SQL.scope({ deletedAt: SQL.valueNotNull });
}

class VisibleReply extends Reply {
  static ofVisibleTicket = SQL.scope({ ticket: SQL.some() });
}

class RuleLink extends TicketLabel {
  static byRule = SQL.scope({ source: 'rule' });
}

class Sorted extends Ticket {
  static override relations = {
    ...Ticket.relations,
    ruleLabels: SQL.manyToMany(() => Label, { through: () => RuleLink, from: 'ticketId', to: 'labelId' }),
  };
}

/** What each way of reading sees of the tickets. */
async function seen() {
  const all = [1, 2, 3, 4, 5, 6, 7, 8];
  const embedded = Ticket.query({}, { returns: 'id' });
  const orgs = await Org.find({}, { include: { tickets: true } });
  const lists = {
    find: ids(await Ticket.find()),
    or: ids(await Ticket.find(SQL.or({ orgId: 1 }, { orgId: 2 }))),
    fragment: ids(await Ticket.find(sql`org_id = 1 OR org_id = 2`)),
    findByPk: ids((await Promise.all(all.map((id) => Ticket.findByPk(id)))).filter((ticket) => ticket !== null)),
    findOne: ids((await Promise.all(all.map((id) => Ticket.findOne({ id })))).filter((ticket) => ticket !== null)),
    load: (await Promise.all(all.map(async (id) => ((await new Ticket({ id }).load()) ? [id] : [])))).flat(),
    query: ids(await Ticket.query().run()),
    page: ids((await Ticket.paginate({}, { limit: 9 })).rows),
    stream: ids(await collect(Ticket.find({}, { stream: true }))),
    aggregate: ids(await Ticket.aggregate({}, { groupBy: 'id', select: { n: SQL.count() } })),
    filter: ids(
      await createFilter(Ticket, { fields: ['id'] })
        .fromQuery('id[gt]=0')
        .run(),
    ),
    embedded: ids(await SQL.rows<{ id: number }>`SELECT id FROM tickets WHERE id IN ${embedded} ORDER BY id`),
    include: orgs.flatMap(({ tickets }) => ids(tickets)),
  };
  for (const [way, list] of Object.entries(lists)) same({ way, list }, { way, list: lists.find });
  same(await Ticket.count(), lists.find.length);
  same(await Ticket.exists({ id: 6 }), lists.find.includes(6));
  return lists.find;
}

export async function scopedReads() {
  same(await seen(), [1, 2, 3, 4, 8]);
  same(await Promise.all([2, 1, 3].map((org) => inOrg(org, seen))), [[6], [1, 2, 3, 4, 8], []]);
  same(ids(await Ticket.findBySql(sql`SELECT * FROM tickets WHERE id IN (5, 6) ORDER BY id`)), [5, 6]);

  // A query calls the function when it runs.
  const query = Ticket.query({}, { returns: 'id' });
  same((await inOrg(2, () => query.run())).rows, [6]);
  same(await inOrg(2, () => Reply.find({ ticketId: query }, { returns: 'id' })), [9]);

  same(ids(await Ticket.find({}, { unscoped: 'live' })), [1, 2, 3, 4, 5, 8]);
  same(ids(await Ticket.find({}, { unscoped: 'ours' })), [1, 2, 3, 4, 6, 8]);
  same(await Ticket.count({}, { unscoped: ['live', 'ours'] }), 8);
  same([(await Ticket.findByPk(5, { unscoped: 'live' }))?.id, await Ticket.findByPk(5)], [5, null]);
  same((await Ticket.paginate({}, { limit: 1, total: true, unscoped: 'live' })).total, 6);
  // @ts-expect-error There is no such scope.
  await failure(SQL.UsageError, () => Ticket.find({}, { unscoped: 'alive' }));

  // It lifts a scope for one class at one level.
  const lifted = await Ticket.find(
    { id: [1, 5] },
    { unscoped: 'live', include: { replies: { include: { ticket: true } } } },
  );
  same(
    byId(lifted, ({ replies }) => byId(replies, ({ ticket }) => ticket && ticket.id)),
    { 1: { 1: 1, 2: 1, 3: 1 }, 5: { 8: null } },
  );
  const ann = await Agent.findByPkOrThrow(1, {
    include: { tickets: { unscoped: 'live', include: { labels: { unscoped: 'inUse' }, replies: true } } },
    computed: {
      live: { over: 'tickets', value: SQL.count() },
      ever: { over: 'tickets', value: SQL.count(), unscoped: 'live' },
    },
  });
  same(
    byId(ann.tickets, ({ labels, replies }) => [ids(labels), replies.length]),
    { 1: [[1, 2, 4], 3], 2: [[1], 2], 5: [[1], 1] },
  );
  same([ann.live, ann.ever], [2, 3]);
  same(ids(await Agent.related(ann, 'tickets').query({}, { unscoped: 'live' }).run()), [1, 2, 5]);
  same(ids(await Org.find({ tickets: SQL.some() })), [1]);
  same(ids(await Org.find({ everyTicket: SQL.some({ title: 'Twice' }) })), [2]);
  same(ids(await inOrg(2, () => Label.find({ tickets: SQL.some() }))), [1]);

  // Subclasses add scopes and replace them, and those of a link table hold too.
  same(ids(await OpenTicket.find()), [1, 3, 4]);
  same(ids(await OpenTicket.find({}, { unscoped: 'live' })), [1, 3, 4, 5]);
  same(ids(await Binned.find()), [5]);
  same(ids(await VisibleReply.find()), [1, 2, 3, 5, 6, 7]);
  same(ids(await inOrg(2, () => VisibleReply.find())), [9]);
  const sorted = await Sorted.find({ ruleLabels: SQL.some() }, { include: { ruleLabels: true } });
  same(
    byId(sorted, ({ ruleLabels }) => ids(ruleLabels)),
    { 1: [2], 2: [1] },
  );

  class Nobodys extends Ticket {
    static override ours = SQL.scope(() => ({ orgId: undefined as unknown as number }));
  }
  await failure(SQL.WhereParserError, () => Nobodys.find());
  class Circular extends SQL.Model {
    static table = 'agents';
    static fields = { id: { type: SQL.type.serial, primaryKey: true }, managerId: { type: SQL.type.integer } } as const;
    static relations = { manager: SQL.belongsTo(() => Circular, 'managerId') };
    static managed = SQL.scope({ manager: SQL.some() });
  }
  await failure(SQL.DefinitionError, () => Circular.find());
}

export async function scopedWrites() {
  await failure(SQL.WhereParserError, () => Ticket.updateWhere({}, { priority: 9 }));
  same(await Ticket.updateWhere({ state: 'open' }, { priority: 9 }), 3);
  same(
    await inOrg(2, () =>
      Ticket.updateWhere(SQL.everyRow, { priority: sql`priority + 1` }, { returns: ['id', 'priority'] }),
    ),
    [{ id: 6, priority: 2 }],
  );
  same(await Ticket.updateWhere({ id: [5, 7] }, { priority: 8 }, { unscoped: 'live', returns: 'id' }), [5]);
  same((await stored('SELECT priority FROM tickets ORDER BY id')).flat(), [9, 1, 9, 9, 8, 2, null, null]);

  same(
    [await Ticket.deleteByPk(6), await Ticket.deleteByPk(5), await new Ticket({ id: 6 }).delete()],
    [false, false, false],
  );
  same(await Ticket.deleteWhere({ id: [6, 7] }), 0);
  same(await inOrg(2, () => Ticket.deleteByPk(7, { unscoped: 'live' })), true);
  same(await Reply.deleteWhere({ ticket: SQL.none() }, { returns: 'body' }).then((bodies) => bodies.sort()), [
    'Gone',
    'Paid',
  ]);
  same(await Ticket.deleteWhere({ replies: SQL.none(), labels: SQL.none() }, { returns: 'id' }), [4]);

  // A loaded record goes by its key alone.
  const ticket = await Ticket.findByPkOrThrow(1);
  await ticket.set({ deletedAt: SQL.valueNow }).save();
  same([ticket.deletedAt instanceof Date, await Ticket.exists({ id: 1 }), await ticket.load()], [true, false, true]);
  same(await inOrg(2, () => ticket.set({ deletedAt: null }).save()), true);
  same(await Ticket.exists({ id: 1 }), true);

  // A write is not held to the scopes.
  same((await inOrg(2, () => Ticket.create({ title: 'Theirs' }))).orgId, 2);
  same((await Ticket.create({ title: 'Given', orgId: 3 })).orgId, 3);
  same(await inOrg(3, () => Ticket.insertMany([{ title: 'Bulk' }], { returns: 'orgId' })), [3]);
  same(await inOrg(3, () => Ticket.copyFrom([{ title: 'Copied' }])), 1);
  same(await inOrg(3, () => Ticket.find({}, { returns: 'title' })), ['Given', 'Bulk', 'Copied']);
}
