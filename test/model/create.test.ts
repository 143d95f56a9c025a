import SQL from 'pgrecord';
import { describe, expect, onTestFinished, test } from 'vitest';
import { range, rejection } from '../support/async.js';
import { json, modelClass, rolledBack } from '../support/blog.js';
import { recordClass } from '../support/club.js';
import { File, ids, Label, Labeling, Org, Reply, Ticket, useHelpdesk } from '../support/helpdesk.js';
import { startRelay } from '../support/relay.js';

const db = useHelpdesk();
const rowCount = async () =>
  (
    await db.column(
      `SELECT ${['orgs', 'tickets', 'replies', 'files', 'labelings'].map((t) => `(SELECT count(*) FROM ${t})`).join(' + ')}`,
    )
  )[0];

test('creates rows of each kind of relation, to any depth, and has them included', async () => {
  const bug = await Label.findByPk(3);
  const ticket = await Ticket.create({
    slug: 'new',
    org: await Org.findByPk(1),
    replies: [
      { body: 'a', files: [{ name: 'x' }, { name: 'y' }] },
      { body: 'b', files: [] },
    ],
    cover: { name: 'z' },
    labels: [1, bug, 3],
    mentioned: new Set([4]),
    children: undefined,
  });
  const include = { org: true, replies: { include: { files: true } }, cover: true, labels: true, mentioned: true };
  expect(json(ticket)).toEqual(json(await Ticket.findByPk(ticket.id, { include })));
  expect(ticket.replies[0].files.map(({ ownerType }) => ownerType)).toEqual(['reply', 'reply']);
  expect(ticket.labels[1]).toBe(bug);
  expect({ isDirty: ticket.isDirty(), saved: await ticket.save() }).toEqual({ isDirty: false, saved: false });

  await Ticket.related(ticket, 'replies').create({ body: 'c' });
  expect(ticket.replies.map(({ files }) => files.length)).toEqual([2, 0, 0]);
});

test('creates parents first, takes null for none, and keeps the order of a list', async () => {
  const file = await File.create({ ticket: null, reply: { body: 'a', ticket: { org: { name: 'new' }, cover: null } } });
  expect(json(file)).toMatchObject({
    ownerType: 'reply',
    ownerId: 7,
    ticket: null,
    reply: { ticket: { orgId: 3, cover: null } },
  });
  const ticket = await Ticket.create({ children: [{ slug: 'a', org: { name: 'x' } }, { slug: 'b' }] });
  expect(ids(ticket.children)).toEqual([ticket.id + 1, ticket.id + 2]);
});

test('saves each row by its own class, links and plain records too', async () => {
  const saved = [];
  const noting = (Base) =>
    class extends Base {
      async save(options) {
        saved.push(Base.table);
        return await super.save(options);
      }
    };
  const [Link, Plain] = [
    noting(Labeling),
    noting(recordClass('replies', Reply.fields, { relations: Reply.relations })),
  ];
  const relations = {
    replies: SQL.hasMany(() => Plain, 'ticketId'),
    labels: SQL.manyToMany(() => Label, { through: () => Link, from: 'ticketId', to: 'labelId' }),
  };
  const Owner = noting(modelClass('tickets', Ticket.fields, { relations }));
  const ticket = await Owner.create({ orgId: 1, replies: [{ files: [{ name: 'a' }] }], labels: [1] });
  expect(saved.sort()).toEqual(['labelings', 'replies', 'tickets']);
  expect(ticket.replies[0].files[0].name).toBe('a');
});

describe('round trips', () => {
  async function tripsOf(work) {
    const relay = await startRelay(db.url);
    onTestFinished(relay.close);
    const pool = db.newPool({ connectionString: relay.url, max: 1 });
    await pool.query('SELECT');
    return await relay.tripsOf(() => work(pool));
  }
  const replies = range(20, () => ({ body: 'a' }));

  test.each([
    ['a list and links', 3, { replies, labels: [1, 3], cover: {} }],
    ['two levels', 4, { replies: replies.map((reply) => ({ ...reply, files: [{}, {}] })), labels: [1] }],
    ['a new parent', 3, { org: { name: 'a' } }],
    ['an empty list', 1, { replies: [] }],
  ])('%s take %i', async (_, trips, values) => {
    const { signal } = new AbortController();
    expect(await tripsOf((pool) => Ticket.create(pool, values, { signal }))).toBe(trips);
  });

  test('a saved parent takes none, and a list through related one and the commit', async () => {
    const ticket = await Ticket.findByPk(1);
    expect(await tripsOf((pool) => Reply.create(pool, { ticket }))).toBe(1);
    expect(await tripsOf((pool) => Ticket.related(pool, ticket, 'replies').create(replies))).toBe(2);
  });

  test('find or create takes one to create and two to find', async () => {
    const create = (pool) => Label.create(pool, { code: 'x' }, { onConflict: { target: 'code', keep: true } });
    expect({ creating: await tripsOf(create), finding: await tripsOf(create) }).toEqual({ creating: 1, finding: 2 });
  });
});

describe('stores nothing', () => {
  test('where a validator refuses a row, and gives the path of each issue', async () => {
    const before = await rowCount();
    const fieldsOf = async (call) => (await rejection(call)).issues.map(({ field }) => field);
    const replies = [{ body: 'a' }, { body: '' }, { body: '' }];
    expect(await fieldsOf(Ticket.create({ replies, cover: { name: '' } }))).toEqual([
      'replies.1.body',
      'replies.2.body',
      'cover.name',
    ]);
    expect(await fieldsOf(Ticket.create({ replies: [{ files: [{}, { name: '' }] }] }))).toEqual([
      'replies.0.files.1.name',
    ]);
    expect(await fieldsOf(Reply.create({ ticket: { title: 'bad' } }))).toEqual(['ticket.title']);
    expect(await fieldsOf(Ticket.create({ title: 'bad', org: {} }))).toEqual(['title']);
    expect(await fieldsOf(Ticket.related(await Ticket.findByPk(1), 'replies').create(replies))).toEqual([
      '1.body',
      '2.body',
    ]);
    expect(await rowCount()).toBe(before);
  });

  test.each([
    [{ children: [{ slug: 'a' }, { slug: 'a' }, { slug: 'b' }], replies: [{}] }, 'duplicate key'],
    [{ replies: [{}], labels: [1, 99] }, 'the Label at index 1 does not exist'],
    [{ replies: [{ at: 'x' }] }, 'Reply.at'],
    [{ replies: [{ bdy: 'x' }] }, 'has no field "bdy"'],
    [{ replies: [{ ticketId: 1 }] }, 'sets Reply.ticketId itself'],
    [{ replies: {} }, 'takes a list of values'],
    [{ replies: null }, 'takes a list of values'],
    [{ replies: [null] }, 'expected an object of field values'],
    [{ replies: [new Reply()] }, 'and not records'],
    [{ cover: [{}] }, 'has one row'],
    [{ labels: 1 }, 'takes a list of records or keys'],
    [{ labels: [new Label()] }, 'is not saved'],
    [{ org: new Org() }, 'is not saved'],
    [{ org: {}, orgId: 1 }, 'sets Ticket.orgId itself'],
  ])('of %j', async (values, message) => {
    const before = await rowCount();
    await expect(Ticket.create(values)).rejects.toThrow(message);
    // The failure takes back only its own rows.
    await SQL.transaction(() => expect(Ticket.create(values)).rejects.toThrow(message));
    expect(await rowCount()).toBe(before);
  });

  test('of values that hold themselves, or that have onConflict too', async () => {
    const values = { children: [] };
    values.children.push(values);
    await expect(Ticket.create(values)).rejects.toThrow('32 levels');
    const onConflict = { target: 'slug', keep: true };
    await expect(Ticket.create({ slug: 't1', replies: [{}] }, { onConflict })).rejects.toThrow('not both');
  });

  test('after a rollback, which leaves the record unsaved', async () => {
    let ticket;
    await rolledBack(async () => (ticket = await Ticket.create({ replies: [{}] })));
    expect({ isLoaded: ticket.isLoaded, replies: ticket.replies }).toEqual({ isLoaded: false, replies: undefined });
  });
});

test('a row that is kept comes with its own parent', async () => {
  const values = { slug: 't2', org: await Org.findByPk(2) };
  const ticket = await Ticket.create(values, { onConflict: { target: 'slug', keep: true }, unscoped: 'live' });
  expect(ticket.org.name).toBe('ours');
  expect((await Ticket.create({ replies: [{ files: [{}] }] }, { unscoped: 'ours' })).replies).toHaveLength(1);
});

test('related().create takes a list, with relations of its own, for a hasMany and a manyToMany', async () => {
  const ticket = await Ticket.findByPk(1, { include: { labels: true } });
  const replies = await Ticket.related(ticket, 'replies').create([{ body: 'a', files: [{}] }, { body: 'b' }]);
  expect(json(replies)).toMatchObject([{ ticketId: 1, files: [{ ownerId: 7 }] }, { ticketId: 1 }]);
  await Ticket.related(ticket, 'labels').create([{ code: 'x' }, { code: 'y' }], { link: { note: 'made' } });
  expect(ids(ticket.labels)).toEqual([1, 5, 6]);
  expect(await Labeling.count({ note: 'made' })).toBe(2);
  expect(await Ticket.related(ticket, 'replies').create([])).toEqual([]);
});
