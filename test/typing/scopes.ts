// Scopes, the options of relations, nested creates, upserts and pages.
import type pg from 'pg';
import SQL, { sql } from 'pgrecord';
import { readColumn } from 'pgrecord/blobs';
import { createFilter } from 'pgrecord/filter';
import { is } from './is.js';
import { File, Label, Org, Reply, Ticket } from './models.js';

declare const pool: pg.Pool;
declare const org: Org, label: Label, ticket: Ticket;

// Scopes
is<Ticket[]>()(await Ticket.find({}, { unscoped: ['live', 'ours'] }));
await Promise.all([
  Ticket.count({}, { unscoped: 'live' }),
  Ticket.deleteByPk(1, { unscoped: 'live' }),
  Ticket.updateWhere({ id: 1 }, { deletedAt: null }, { unscoped: 'live' }),
  Ticket.aggregate({}, { groupBy: 'status', computed: { own: { test: { id: 1 } } }, unscoped: 'live' }),
  Org.find({}, { include: { tickets: { unscoped: 'live', computed: { own: { test: { id: 1 } } } } } }),
  Org.find({}, { computed: { n: { over: 'tickets', value: SQL.count(), unscoped: 'ours' } } }),
  Org.related(org, 'tickets').query({}, { unscoped: 'live' }).run(),
  createFilter(Ticket, {}).fromQuery('', { unscoped: 'live' }).run(),
]);
class Archived extends Ticket {
  static closed = SQL.scope<typeof Ticket>(() => ({ status: 'closed' }));
  static anything: ReturnType<typeof JSON.parse>;
}
await Archived.find({}, { unscoped: ['closed', 'live'] });
// @ts-expect-error not a scope
await Archived.find({}, { unscoped: 'anything' });
// @ts-expect-error not a scope
await Ticket.find({}, { unscoped: 'table' });
// @ts-expect-error there is no way to lift all
await Ticket.count({}, { unscoped: true });
// @ts-expect-error a scope of another class
await Ticket.find({}, { include: { org: { unscoped: 'live' } } });
// @ts-expect-error not a scope
await Org.find({}, { computed: { n: { over: 'tickets', value: SQL.count(), unscoped: 'dead' } } });
// @ts-expect-error not a scope
readColumn(File, 1, 'bytes', { unscoped: 'live' });
// @ts-expect-error not a field
SQL.scope<typeof Ticket>({ state: 'closed' });

class Folder extends SQL.Model {
  static table = 'folders';
  static fields = { id: { type: SQL.type.serial, primaryKey: true }, parentId: { type: SQL.type.integer } } as const;
  static relations = {
    children: SQL.hasMany(() => Folder, 'parentId'),
    linked: SQL.manyToMany(() => Folder, { through: () => Folder, from: 'id', to: 'parentId' }),
  };
  static filled = SQL.scope<typeof Folder>({ children: SQL.some() });
}
await Folder.find({}, { unscoped: 'filled' });
SQL.manyToMany(() => Ticket, { through: () => File, from: 'id', to: 'name', unscoped: ['live'] });
// @ts-expect-error not a scope
SQL.manyToMany(() => Ticket, { through: () => File, from: 'id', to: 'name', unscoped: 'dead' });

// Relations
const reply = await Reply.findByPkOrThrow(1, {
  include: { ticket: true },
  computed: { about: { over: 'ticket', value: 'title' } },
});
is<Ticket | null>()(reply.ticket);
is<string | null>()(reply.about);
const rich = await Ticket.findByPkOrThrow(1, { include: { org: true, lastReply: true, files: true } });
is<Org>()(rich.org);
is<Reply | null>()(rich.lastReply);
is<File[]>()(rich.files);
is<Reply | null>()((await File.findByPkOrThrow(1, { include: { reply: true } })).reply);
is<Reply[]>()((await Org.include(org, { replies: true })).replies);
is<Reply[]>()((await Org.related(org, 'replies').query().run()).rows);
is<File>()(await Ticket.related(ticket, 'files').create({ name: 'a' }));
// @ts-expect-error it cannot be written
await Org.related(org, 'replies').create({});
// @ts-expect-error the relation fills it in
await Ticket.related(ticket, 'files').create({ name: 'a', ownerType: 'reply' });
SQL.hasMany(() => Ticket, 'orgId', {
  where: { replies: SQL.some(), id: SQL.greaterThan(1) },
  unscoped: 'live',
  references: 'id',
});
SQL.hasMany(() => Ticket, 'orgId', { where: SQL.or({ id: 1 }, sql`true`) });
SQL.belongsTo(() => Ticket, 'slug', 'title');
SQL.hasOne(() => Reply, { through: ['tickets', 'replies'], where: SQL.not({ id: 1 }) });
SQL.manyToMany(() => Label, { through: () => File, from: 'id', to: 'name', where: SQL.not({ id: 1 }) });
export const related: SQL.RelatedTo<typeof Label> = Ticket.related(ticket, 'labels');
export const linked: SQL.LinkedTo<typeof Label> = Ticket.related(ticket, 'labels');
is<Reply>()(await Ticket.related(ticket, 'replies').create(JSON.parse('{}')));
is<Label>()(await Label.create(JSON.parse('{}')));
is<Ticket>()(await Ticket.create(ticket));
declare const loose: Record<string, never> & { name: string };
is<Org>()(await Org.create(loose));
export class Relinked extends Ticket {
  static override relations = {
    ...Ticket.relations,
    labels: SQL.hasMany(() => Label, 'id'),
    replies: SQL.manyToMany(() => Reply, { through: () => File, from: 'id', to: 'ownerId' }),
  };
}
export class Rerouted extends Ticket {
  static override relations = {
    ...Ticket.relations,
    labels: SQL.manyToMany(() => Label, { through: () => File, from: 'id', to: 'name' }),
  };
}
// @ts-expect-error not a field
SQL.hasMany(() => File, 'ownerId', { where: { ownerKind: 'ticket' } });
// @ts-expect-error not a value of the field
SQL.hasMany(() => File, 'ownerId', { where: { ownerType: 1 } });
// @ts-expect-error not a field
SQL.hasOne(() => Reply, 'ticketId', { orderBy: 'created' });
// @ts-expect-error only for belongsTo
SQL.hasMany(() => File, 'ownerId', { when: { id: 1 }, orderBy: 'id' });
// @ts-expect-error not a scope
SQL.belongsTo(() => Ticket, 'ticketId', { unscoped: 'dead' });
// @ts-expect-error not a field
SQL.manyToMany(() => Label, { through: () => File, from: 'id', to: 'name', references: { to: 'nam' } });
// @ts-expect-error not a field
SQL.manyToMany(() => Label, { through: () => File, from: 'id', to: 'name', where: { nam: 'a' } });

// Writes
const created = await Ticket.create({
  title: 'a',
  status: 'open',
  org,
  replies: [{ body: 'a', files: [{ name: 'a' }] }],
  lastReply: { body: 'b' },
  labels: [label, 7],
});
is<Org>()(created.org);
is<number>()(created.replies[0].id);
is<File[]>()(created.replies[0].files);
is<Reply>()(created.lastReply);
is<Label[]>()(created.labels);
is<Org>()((await Ticket.create(pool, { title: 'a', org: { name: 'new' } })).org);
is<Reply>()((await File.create({ name: 'a', reply: { body: 'a', ticketId: 1 } })).reply);
is<Reply[]>()(await Ticket.related(ticket, 'replies').create([{ body: 'a' }, { body: 'b' }]));
is<File[]>()((await Ticket.related(ticket, 'replies').create({ body: 'a', files: [] })).files);
await Ticket.create({ title: 'a', orgId: 1, replies: [{ body: 'a' }, { body: 'b', files: [{ name: 'a' }] }] });
await Ticket.create({ title: 'a', orgId: 1, replies: ['a', 'b'].map((body) => ({ body })) });
await Ticket.create({ title: 'a', orgId: 1, replies: undefined });
// @ts-expect-error only what was given is included
void created.files;
// @ts-expect-error neither the key nor the parent
await Ticket.create({ title: 'a', replies: [] });
// @ts-expect-error body is missing
await Ticket.create({ title: 'a', org, replies: [{}] });
// @ts-expect-error not a field
await Ticket.create({ title: 'a', org, replies: [{ body: 'a', bdy: 'a' }] });
// @ts-expect-error not a list
await Ticket.create({ title: 'a', org, replies: { body: 'a' } });
// @ts-expect-error not a key
await Ticket.create({ title: 'a', org, labels: ['red'] });
// @ts-expect-error not a label of the field
await Org.create({ name: 'a', tickets: [{ title: 'a', status: 'gone' }] });
// @ts-expect-error it cannot be written
await Org.create({ name: 'a', replies: [] });

await Ticket.related(ticket, 'labels').add([label, 1], { link: { note: 'a' } });
// @ts-expect-error not a field of the link
await Ticket.related(ticket, 'labels').set([1], { link: { nte: 'a' } });
// @ts-expect-error remove writes no values
await Ticket.related(ticket, 'labels').remove([1], { link: { note: 'a' } });

is<Label>()(await Label.create({ name: 'a' }, { onConflict: { target: 'name', keep: true } }));
is<Label[]>()(
  await Label.insertMany([{ name: 'a' }], { onConflict: { update: ['name'], where: { name: SQL.like('a%') } } }),
);
is<boolean>()(await label.save({ onConflict: { target: 'name', update: ['name'] } }));
// @ts-expect-error a record has to stand for a row
await Label.create({ name: 'a' }, { onConflict: 'ignore' });
// @ts-expect-error keep changes nothing
await Label.create({ name: 'a' }, { onConflict: { keep: true, update: ['name'] } });
// @ts-expect-error not a field
await Label.create({ name: 'a' }, { onConflict: { target: 'nam', keep: true } });

// Pages and reports
const page = await Ticket.paginate({}, { limit: 1, total: true, before: null });
is<number>()(page.total);
is<string | null>()(page.previous);
is<SQL.Page<Ticket>>()(await Ticket.paginate({}, { limit: 1, offset: 1 }));
is<number>()((await Ticket.query().returns('id').paginate({ total: true, limit: 1 })).rows[0]);
is<number | undefined>()((await Ticket.query().paginate({ total: Math.random() > 0.5 })).total);
// @ts-expect-error not asked for
void (await Ticket.paginate({}, { limit: 1 })).total;
// @ts-expect-error the query has the order
await Ticket.query().paginate({ limit: 1, orderBy: 'id' });

const [report] = await Ticket.aggregate(
  {},
  {
    select: {
      open: { value: SQL.count(), where: { status: 'open' } },
      last: { value: SQL.max('deletedAt'), where: { replies: SQL.some() } },
      median: { type: SQL.type.double, sql: sql`percentile_cont(0.5) WITHIN GROUP (ORDER BY id)` },
    },
    having: { median: SQL.greaterThan(1) },
    orderBy: 'open',
  },
);
is<{ open: number; last: Date | null; median: number | null }>()(report);
// @ts-expect-error not a field
await Ticket.aggregate({}, { select: { n: { value: SQL.count(), where: { state: 'open' } } } });
// @ts-expect-error not a number
await Ticket.aggregate({}, { select: { n: { value: SQL.sum('title') } } });

createFilter(Ticket, { fields: { title: ['$matches'] }, relations: { replies: { where: { body: 'a' } } } });
// @ts-expect-error not a field
createFilter(Ticket, { relations: { replies: { where: { bdy: 'a' } } } });
