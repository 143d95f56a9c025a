import { text as readAll } from 'node:stream/consumers';
import SQL, { sql } from 'pgrecord';
import * as blobs from 'pgrecord/blobs';
import * as changes from 'pgrecord/changes';
import * as filters from 'pgrecord/filter';
import { describe, expect, test } from 'vitest';
import { collect, rejection } from '../support/async.js';
import { modelClass } from '../support/blog.js';
import { idField, recordClass } from '../support/club.js';
import { statementsOf } from '../support/database.js';
import { asOrg, currentOrg, ids, Label, Org, Reply, Ticket, useHelpdesk } from '../support/helpdesk.js';
import { startRelay } from '../support/relay.js';

const db = useHelpdesk();
const ALL = [1, 2, 3, 4];
const ticketsWith = (statics) => Object.assign(class Sub extends Ticket {}, statics);

/** The ids for which `reaches` gives something. A miss may be an error of one of these classes. */
async function among(reaches, ...misses) {
  const found = [];
  for (const id of ALL) {
    const result = await reaches(id).catch((error) => {
      if (!misses.some((Miss) => error instanceof Miss)) throw error;
    });
    if (result) found.push(id);
  }
  return found;
}

const sum = (total) => ALL.filter((id) => total & (1 << (id - 1)));
const bit = { type: 'integer', sql: sql`1 << (id - 1)` };
const upsert = (o, conflict) => ({ onConflict: { target: 'slug', ...conflict }, ...o });
const query = (o, more = {}) => Ticket.query({}, { ...o, ...more });
const filter = filters.createFilter(Ticket, { fields: ['title'], aggregates: { groupBy: ['id'] } });
const label = () => Label.findByPk(1);

/** Each way gives the ids of the tickets that it reached. It gets the options that lift scopes, if any are to be. */
const WAYS = {
  'Record.findByPk': (o) => among((id) => (o ? Ticket.findByPk(id, o) : Ticket.findByPk(id))),
  'Record.findByPkOrThrow': (o) => among((id) => Ticket.findByPkOrThrow(id, o), SQL.RecordNotFoundError),
  'Record.findOne': (o) => among((id) => Ticket.findOne({ id }, o)),
  'Record.findOneOrThrow': (o) => among((id) => Ticket.findOneOrThrow({ id }, o), SQL.RecordNotFoundError),
  'Record.find': async (o) => ids(await Ticket.find(SQL.or({ id: 1 }, sql`true or true`), o)),
  'Record.find, streamed': async (o) => ids(await collect(Ticket.find({}, { stream: true, ...o }))),
  'Record.find, locked': (o) => SQL.transaction(async () => ids(await Ticket.find({}, { lock: 'update', ...o }))),
  'Record.count': (o) => among((id) => Ticket.count({ id }, o)),
  'Record.exists': (o) => among((id) => Ticket.exists({ id }, o)),
  'Record.aggregate': async (o) => ids(await Ticket.aggregate({}, { groupBy: 'id', ...o })),
  'Record.paginate': async (o) => ids((await Ticket.paginate({}, { limit: 9, ...o })).rows),
  'Record.paginate, after a cursor': async (o) => {
    const { next } = await Ticket.paginate({}, { limit: 1, ...o });
    return [1, ...(next ? ids((await Ticket.paginate({}, { limit: 9, after: next, ...o })).rows) : [])];
  },
  'Record.paginate, its total': (o) =>
    among(async (id) => (await Ticket.paginate({ id }, { limit: 1, total: true, ...o })).total),
  'Record.updateWhere': async (o) =>
    (await Ticket.updateWhere(SQL.everyRow, { title: 'x' }, { returns: 'id', ...o })).sort(),
  'Record.deleteWhere': async (o) => {
    await db.observe('UPDATE tickets SET parent_id = NULL');
    return (await Ticket.deleteWhere(SQL.everyRow, { returns: 'id', ...o })).sort();
  },
  'Record.deleteByPk': async (o) => {
    await db.observe('UPDATE tickets SET parent_id = NULL');
    return await among((id) => Ticket.deleteByPk(id, o));
  },
  'Record.insertMany': (o) =>
    among((id) => Ticket.insertMany([{ slug: `t${id}` }], upsert(o, { update: ['title'] })), SQL.StaleRecordError),
  'Record.insertMany, keeping': (o) =>
    among((id) => Ticket.insertMany([{ slug: `t${id}` }], upsert(o, { keep: true })), SQL.StaleRecordError),
  'Model.create': (o) =>
    among((id) => Ticket.create({ slug: `t${id}` }, upsert(o, { keep: true })), SQL.StaleRecordError),
  'record.save': (o) =>
    among((id) => new Ticket({ slug: `t${id}` }).save(upsert(o, { update: ['title'] })), SQL.StaleRecordError),
  'record.load': (o) => among((id) => new Ticket().load({ id }, o)),
  'record.load, by the fields set': (o) => among((id) => new Ticket({ id }).load(undefined, o)),
  'Record.query': async (o) => ids(await query(o).run()),
  'Record.query, in a condition': async (o) => [
    ...new Set(await Reply.find({ ticketId: query(o, { returns: 'id' }) }, { returns: 'ticketId' })),
  ],
  'Record.query, in SQL.exists': (o) => among((id) => Org.exists(SQL.exists(query(o).where({ id })))),
  'Record.query, in a fragment': async (o) => ids(await SQL.rows(sql`SELECT id FROM ${query(o)} AS t ORDER BY id`)),
  'query.run': async (o) => ids(await new SQL.RecordQuery(Ticket, o).run()),
  'query.count': (o) => among((id) => query(o).where({ id }).count()),
  'query.paginate': async (o) => ids((await query(o).paginate({ limit: 9 })).rows),
  'query.batches': async (o) => ids((await collect(query(o).batches())).flat()),
  'query.readable': async (o) => ids(await collect(query(o).readable())),
  'query.Symbol(Symbol.asyncIterator)': async (o) => ids(await collect(query(o))),
  'query.explain': (o) =>
    among(async (id) =>
      /actual.* rows=1/.test((await query(o).where({ id }).explain({ analyze: true })).split('\n')[0]),
    ),
  'Record.find, with distinctOn': async (o) => ids(await Ticket.find({}, { distinctOn: 'slug', ...o })),
  'record.load, with a lock': (o) =>
    SQL.transaction(() => among((id) => new Ticket().load({ id }, { lock: 'share', ...o }))),
  'Record.find, with SQL over related rows': async (o) => {
    const value = { type: 'integer', array: true, sql: sql`array_agg(${sql.fields(Ticket).id})` };
    return (await Label.findByPk(1, { computed: { all: { over: 'tickets', value, ...o } }, returns: 'all' })).sort();
  },
  'query.getSql': async (o) => {
    const { query: text, values } = query(o).getSql();
    return ids(await db.observe(text, values));
  },
  'query.include': async (o) =>
    (
      await Org.query()
        .include({ tickets: o ?? true })
        .run()
    ).flatMap(({ tickets }) => ids(tickets)),
  'query.include, of a parent': async (o) => [
    ...new Set((await Reply.find({}, { include: { ticket: o ?? true } })).flatMap(({ ticket }) => ticket?.id ?? [])),
  ],
  'query.include, with a limit': async (o) =>
    (await Org.find({}, { include: { tickets: { limit: 2, ...o } } })).flatMap(({ tickets }) => ids(tickets)),
  'query.include, in a stream': async (o) =>
    (await collect(Org.find({}, { stream: true, include: { tickets: o ?? true } }))).flatMap(({ tickets }) =>
      ids(tickets),
    ),
  'query.include, through links': async (o) =>
    ids((await Label.findByPk(1, { include: { tickets: o ?? true } })).tickets),
  'Model.include': async (o) => ids((await Label.include(await label(), { tickets: o ?? true })).tickets),
  'Record.find, with a computed value': async (o) =>
    among((id) =>
      Label.findByPk(1, {
        computed: { n: { over: 'tickets', value: SQL.count(), where: { id }, ...o } },
        returns: 'n',
      }),
    ),
  'Record.find, with a computed field of a parent': async (o) => [
    ...new Set(
      (await Reply.find({}, { computed: { of: { over: 'ticket', value: 'id', ...o } }, returns: 'of' })).filter(
        Boolean,
      ),
    ),
  ],
  'Record.aggregate, of a computed value': async (o) =>
    sum((await Ticket.aggregate({}, { computed: { bit }, select: { all: SQL.sum('bit') }, ...o }))[0].all),
  'Model.related': async (o) =>
    ids(
      await Label.related(await label(), 'tickets')
        .query({}, o)
        .run(),
    ),
  'related.query': async (o) =>
    ids(
      await Org.related(await Org.findByPk(1), 'tickets')
        .query({}, o)
        .run(),
    ).concat(
      ids(
        await Org.related(await Org.findByPk(2), 'tickets')
          .query({}, o)
          .run(),
      ),
    ),
  'filter.fromQuery': async (o) => ids(await filter.fromQuery('title=same', o).run()),
  'filter.fromJson': async (o) => ids(await filter.fromJson({ where: { $or: [{}] } }, o).run()),
  'filter.aggregateFromJson': async (o) => ids(await filter.aggregateFromJson({ groupBy: ['id'] }, o).run()),
  'blobs.readColumn': (o) => among((id) => readAll(blobs.readColumn(Ticket, id, 'bytes', o)), SQL.RecordNotFoundError),
};

/** These have no `unscoped` of their own. They get a class whose relation `tickets` lifts the scopes, if any are to be. */
const BY_RELATION = {
  'SQL.some': (Class) => among((id) => Class.exists({ tickets: SQL.some({ id }) })),
  'SQL.none': (Class) => among(async (id) => !(await Class.exists({ id: 1, tickets: SQL.none({ id }) }))),
  'filters.createFilter': (Class) => {
    const related = filters.createFilter(Class, { relations: { tickets: { fields: ['id'] } } });
    return among((id) => related.fromJson({ where: { tickets: { $some: { id } } } }).count());
  },
  'related.add': async (Class) => {
    const tickets = Class.related(await Class.findByPk(4), 'tickets');
    await among((id) => tickets.add(id), SQL.RecordNotFoundError);
    return await db.column('SELECT ticket_id FROM labelings WHERE label_id = 4 ORDER BY 1');
  },
  'related.remove': async (Class) => {
    await Class.related(await Class.findByPk(1), 'tickets').remove(ALL);
    const left = await db.column('SELECT ticket_id FROM labelings WHERE label_id = 1');
    return ALL.filter((id) => !left.includes(id));
  },
  'related.set': async (Class) => {
    await Class.related(await Class.findByPk(1), 'tickets').set([]);
    const left = await db.column('SELECT ticket_id FROM labelings WHERE label_id = 1');
    return ALL.filter((id) => !left.includes(id));
  },
  'Model.create, with links': (Class) => among((id) => Class.create({ tickets: [id] }), SQL.RecordNotFoundError),
};

/** Each of these chooses no rows of a class, or is known not to see scopes. */
const UNSCOPED = {
  Record: 'findBySql copyFrom newFromDbRow',
  record: 'delete data toJSON isLoaded isDirty isFieldDirty get set restore',
  related: 'create',
  query: `where orderBy limit offset returns output isLoaded rows length data toJSON toSubquery mergeIncludes Symbol(embed)
    ${Reflect.ownKeys(Array.prototype).map(String).join(' ')}`,
  filters: 'createInput FilterError',
  blobs: 'writeLargeObject readLargeObject largeObjectSize deleteLargeObject',
  changes: 'follow',
};

describe('every way to rows', () => {
  const LIFTS = [
    [undefined, [1]],
    [{ unscoped: 'live' }, [1, 2]],
    [{ unscoped: ['ours'] }, [1, 3]],
    [{ unscoped: ['live', 'ours'] }, ALL],
  ];
  const casesOf = (ways) => Object.keys(ways).flatMap((name) => LIFTS.map(([options, seen]) => [name, options, seen]));

  test.each(casesOf(WAYS))('%s with %j reaches %j', async (name, options, seen) => {
    expect(await WAYS[name](options)).toEqual(seen);
  });

  test.each(casesOf(BY_RELATION))('%s, on a relation with %j, reaches %j', async (name, options, seen) => {
    const Labeling = modelClass('labelings', { ticketId: { type: 'integer' }, labelId: { type: 'integer' } });
    const tickets = SQL.manyToMany(() => Ticket, {
      through: () => Labeling,
      from: 'labelId',
      to: 'ticketId',
      ...options,
    });
    expect(await BY_RELATION[name](modelClass('labels', Label.fields, { relations: { tickets } }))).toEqual(seen);
  });

  test.each(LIFTS)('a path, and set of a hasMany, on relations with %j, reach %j', async (options, seen) => {
    const replyOf = { ticket: SQL.belongsTo(() => Ticket, 'ticketId', options), same: SQL.belongsTo(() => Of, 'id') };
    const Of = modelClass('replies', Reply.fields, { relations: replyOf });
    const groups = await Of.aggregate({}, { groupBy: 'same.ticket.id' });
    expect(groups.flatMap((group) => group['same.ticket.id'] ?? [])).toEqual(seen);
    const Owner = modelClass('orgs', Org.fields, {
      relations: { tickets: SQL.hasMany(() => Ticket, 'orgId', options) },
    });
    const reached = [];
    for (const owner of await Owner.find({})) {
      const set = (id) => Owner.related(owner, 'tickets').set([{ id }], { missing: 'keep' });
      reached.push(...(await among(set, SQL.RecordNotFoundError)));
    }
    expect(reached.sort()).toEqual(seen);
  });

  test('is listed above', () => {
    const own = (object) => Reflect.ownKeys(object).map(String);
    const surfaces = {
      Record: own(SQL.Record),
      Model: own(SQL.Model),
      record: [...own(SQL.Record.prototype), ...own(SQL.Model.prototype)],
      query: own(SQL.RecordQuery.prototype),
      related: own(Object.getPrototypeOf(Org.related(new Org(), 'tickets'))),
      filter: own(filter),
      filters: Object.keys(filters),
      blobs: Object.keys(blobs),
      changes: Object.keys(changes),
    };
    const listed = [
      ...Object.keys({ ...WAYS, ...BY_RELATION }),
      ...Object.entries(UNSCOPED).flatMap(([owner, names]) => names.split(/\s+/).map((name) => `${owner}.${name}`)),
    ];
    const members = Object.entries(surfaces).flatMap(([owner, names]) => names.map((name) => `${owner}.${name}`));
    const isBuiltIn = (name) => /\.(length|name|prototype|constructor|Symbol\(behaviour\))$/.test(name);
    expect(members.filter((name) => !isBuiltIn(name) && !listed.includes(name))).toEqual([]);
  });
});

describe('a scope', () => {
  test('holds for link tables and the tables that a relation goes through', async () => {
    const org = await Org.findByPk(1, {
      include: { replies: true, tickets: { include: { labels: { unscoped: 'live' } } } },
    });
    expect({ replies: ids(org.replies), labels: ids(org.tickets[0].labels) }).toEqual({
      replies: [1, 2],
      labels: [1, 2],
    });
    expect(await Org.exists({ replies: SQL.some({ id: 4 }) })).toBe(false);
  });

  test('is lifted at one level only', async () => {
    const found = await Ticket.find({ id: 1 }, { unscoped: 'live', include: { children: true, replies: true } });
    expect({ children: found[0].children, replies: ids(found[0].replies) }).toEqual({ children: [], replies: [1, 2] });
    expect(await Ticket.count({ children: SQL.some() }, { unscoped: ['live', 'ours'] })).toBe(0);
    expect(ids((await Org.findByPk(1, { include: { replies: { unscoped: 'live' } } })).replies)).toEqual([1, 2, 3]);
  });

  test('is asked in the context of each caller, also where lookups share a round trip', async () => {
    const lookUp = (org, id) => asOrg(org, async () => (await Ticket.findByPk(id))?.id);
    expect(await Promise.all([lookUp(1, 1), lookUp(2, 1), lookUp(2, 3), lookUp(1, 3)])).toEqual([
      1,
      undefined,
      3,
      undefined,
    ]);
    const stream = asOrg(2, () => Org.find({}, { stream: true, batchSize: 1, include: { tickets: true } }));
    expect((await collect(stream)).map(({ tickets }) => ids(tickets))).toEqual([[], [3]]);
  });

  test('does not make an empty condition acceptable', async () => {
    for (const call of [
      Ticket.deleteWhere({}),
      Ticket.updateWhere({}, { title: 'x' }),
      Ticket.findOne({}),
      new Ticket().load(),
    ])
      await expect(call).rejects.toThrow('the condition is empty');
  });

  test('is ignored by a record in hand, so that its row can be brought back', async () => {
    const ticket = await Ticket.findByPk(2, { unscoped: 'live' });
    expect({ loaded: await ticket.load(), saved: await ticket.set('title', 'x').save() }).toEqual({
      loaded: true,
      saved: true,
    });
    await ticket.set('isDeleted', false).save();
    expect(await Ticket.count()).toBe(2);
    expect(await asOrg(2, () => ticket.delete())).toBe(true);
  });

  test('holds for a record that is only a key', async () => {
    expect(await new Ticket({ id: 3 }).delete()).toBe(false);
  });

  test('writes nothing, and is not seen by hand-written SQL', async () => {
    const Narrow = ticketsWith({ titled: SQL.scope({ title: 'only' }) });
    expect((await Narrow.create({})).title).toBe(null);
    expect(await Narrow.findBySql('SELECT * FROM tickets')).toHaveLength(5);
  });

  test('stores nothing of an upsert that meets a row outside it', async () => {
    const rows = [{ slug: 'new' }, { slug: 't1', title: 'x' }, { slug: 't3', title: 'x' }];
    for (const conflict of [{ update: ['title'] }, { keep: true }, { update: ['title'], where: { title: 'no' } }]) {
      const error = await rejection(Ticket.insertMany(rows, upsert({}, conflict)));
      expect(error.message).toContain('conflicts with in slug is outside the scopes (live, ours)');
    }
    expect(await db.column('SELECT title FROM tickets')).toEqual(['same', 'same', 'same', 'same']);
  });

  test('is inherited, can be replaced, and works on a plain record', async () => {
    expect(ids(await ticketsWith({}).find())).toEqual([1]);
    expect(ids(await ticketsWith({ live: SQL.scope({ isDeleted: true }) }).find())).toEqual([2]);
    expect(ids(await recordClass('tickets', Ticket.fields, { live: Ticket.live }).find())).toEqual([1, 3]);
  });

  test('holds although an earlier static has used the class, and no getter is run to find it', async () => {
    class Early extends SQL.Record {
      static table = 'tickets';
      static fields = Ticket.fields;
      static all = Early.query().getSql();
      static live = SQL.scope({ isDeleted: false });
      static get costly() {
        throw new Error('was run');
      }
    }
    expect(await Early.findByPk(2)).toBe(null);
  });

  test('in SQL means its own row, in an upsert and beside another row of its table', async () => {
    const Raw = modelClass('tickets', Ticket.fields, {
      live: SQL.scope(() => sql`NOT tickets.is_deleted AND org_id = ${currentOrg()} OR false`),
      relations: { children: SQL.hasMany(() => Raw, 'parentId') },
    });
    expect(await Raw.count({ children: SQL.some() })).toBe(0);
    const write = (slug) => Raw.create({ slug, orgId: 1 }, upsert({}, { update: ['title'] }));
    expect((await write('t1')).id).toBe(1);
    await expect(write('t2')).rejects.toThrow(SQL.StaleRecordError);
  });

  test('can test a relation, and one that leads back to itself is an error', async () => {
    const Seen = modelClass('replies', Reply.fields, {
      relations: Reply.relations,
      seen: SQL.scope({ ticket: SQL.some() }),
    });
    expect(ids(await Seen.find())).toEqual([1, 2, 3]);
    const looping = (options) => {
      const Class = modelClass('tickets', Ticket.fields, {
        rooted: SQL.scope({ parent: SQL.some() }),
        relations: { parent: SQL.belongsTo(() => Class, 'parentId', options) },
      });
      return Class;
    };
    await expect(looping({}).find()).rejects.toThrow('The scope tickets.rooted depends on itself');
    expect(ids(await looping({ unscoped: 'rooted' }).find())).toEqual([2, 3, 4]);
  });

  test.each([
    [() => ({ orgId: undefined }), 'the value in a condition is undefined'],
    [() => undefined, 'got undefined'],
    [async () => ({}), 'got an instance of Promise'],
    [{ org: 1 }, 'is a relation'],
  ])('that gives no condition is an error, and never every row (%#)', async (where, message) => {
    await expect(ticketsWith({ ours: SQL.scope(where) }).findByPk(1)).rejects.toThrow(message);
  });

  test('is not asked when a filter is made, which is outside any request', async () => {
    const Strict = ticketsWith({ ours: SQL.scope(() => expect.unreachable('no request')) });
    const Owner = modelClass('orgs', Org.fields, { relations: { tickets: SQL.hasMany(() => Strict, 'orgId') } });
    const made = filters.createFilter(Owner, { computed: { n: { over: 'tickets', value: SQL.count() } }, sort: ['n'] });
    await expect(made.fromQuery('sort=n').run()).rejects.toThrow('no request');
  });

  test.each([true, 'all', 'Live', ['live', null]])('cannot be lifted by %j', async (unscoped) => {
    await expect(Ticket.find({}, { unscoped })).rejects.toThrow('Its scopes: live, ours.');
  });
});

test('a class without scopes sends what it would without them', async () => {
  const Plain = recordClass('orgs', { id: idField });
  expect(await statementsOf(() => Plain.findByPk(1))).toEqual(['SELECT "id" FROM "orgs" WHERE "id" = $1']);
});

test.each([
  ['values', Ticket],
  ['SQL', ticketsWith({ ours: SQL.scope(() => sql`org_id = ${currentOrg()}`) })],
])('a lookup by key under a scope of %s is prepared, and takes one round trip', async (_, Class) => {
  const relay = await startRelay(db.url);
  const pool = db.newPool({ connectionString: relay.url, max: 1 });
  for (const org of [1, 2]) await asOrg(org, () => Class.findByPk(pool, 1));
  expect(await relay.tripsOf(() => Class.findByPk(pool, 1))).toBe(1);
  const { rows } = await pool.query(`SELECT FROM pg_prepared_statements WHERE statement ~ 'org_id"? = \\$'`);
  expect(rows).toHaveLength(1);
  relay.close();
});
