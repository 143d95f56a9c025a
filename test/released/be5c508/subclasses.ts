// Subclasses with members and statics whose names a later release might want. They stay the application's own.
import assert from 'node:assert/strict';
import SQL from 'pgrecord';
import { Ticket, TicketLabel } from './models/index.js';
import { hasType, ids, json, same, stored } from './support.js';

/** The members that have run. */
const calls: string[] = [];
const takeCalls = () => calls.splice(0);
function called<T>(name: string, result: T): T {
  calls.push(name);
  return result;
}

const fields = {
  id: { type: SQL.type.serial, primaryKey: true },
  name: { type: SQL.type.citext, nullable: false, unique: true },
  uses: { type: SQL.type.integer, nullable: false, hasDefault: true },
} as const satisfies Record<string, SQL.FieldOptions>;

class Tag extends SQL.Record {
  static table = 'labels';
  static fields = fields;
  static timestamps = 'none';

  static explain = () => called('Tag.explain', 'a tag');
  static check = (name: string) => called('Tag.check', name !== '');
  static update = (id: number, uses: number) => called('Tag.update', Tag.updateWhere({ id }, { uses }));
  static create = (name: string) => called('Tag.create', new Tag({ name }));

  changes = 0;

  explain(): string {
    return called('explain', `${this.name}, used ${this.uses} times`);
  }

  check(): boolean {
    return called('check', this.uses >= 0);
  }

  update(uses: number): Promise<boolean> {
    this.uses = uses;
    this.changes++;
    return called('update', this.save());
  }
}
interface Tag extends SQL.Row<typeof Tag> {}

/** An application's base class, which has no table. */
abstract class AppModel extends SQL.Model {
  static timestamps = { created: 'no_such_column' };
  static base = 'app';
  static distinctOn = 'uses';
  static changes: string[] = [];

  static explain(verbose: boolean): number {
    return called('AppModel.explain', Number(verbose));
  }

  static check(): string[] {
    return called('AppModel.check', [this.name]);
  }

  static update(note: string): void {
    called('AppModel.update', this.changes.push(note));
  }

  static upsert(): never {
    throw new Error('AppModel.upsert was called.');
  }

  errors: string[] = [];

  get changes(): Record<string, unknown> {
    return called('changes', { ...this.data({ onlyDirty: true }) });
  }

  explain(prefix: string): string[] {
    return called(
      'explain',
      this.errors.map((error) => prefix + error),
    );
  }

  check(): this {
    return called('check', this);
  }

  touch(): never {
    throw new Error('touch was called.');
  }

  lock(): never {
    throw new Error('lock was called.');
  }

  reload(): never {
    throw new Error('reload was called.');
  }

  validate(): never {
    throw new Error('validate was called.');
  }

  override async save(options?: Parameters<SQL.Model['save']>[0]): Promise<boolean> {
    return await called('save', super.save(options));
  }

  override async delete(): Promise<boolean> {
    return await called('delete', super.delete());
  }
}

class Link extends AppModel {
  static table = 'ticket_labels';
  static fields = { ticketId: { type: SQL.type.integer }, labelId: { type: SQL.type.integer } } as const;
  static primaryKeyFields = ['ticketId', 'labelId'] as const;
}

class Topic extends AppModel {
  static table = 'labels';
  static fields = fields;
  static relations = {
    links: SQL.hasMany(() => Link, 'labelId'),
    tickets: SQL.manyToMany(() => Ticket, { through: () => Link, from: 'labelId', to: 'ticketId' }),
  };

  async update(values: { name?: string; uses?: number }): Promise<this> {
    await called('update', Object.assign(this, values)).save();
    return this;
  }
}
interface Topic extends SQL.Row<typeof Topic> {}

/** Fields can have such names too. */
class Entry extends SQL.Model {
  static table = 'labels';
  static fields = {
    check: { type: SQL.type.serial, name: 'id', primaryKey: true },
    explain: { type: SQL.type.citext, name: 'name' },
    update: { type: SQL.type.text, name: 'color' },
    changes: { type: SQL.type.integer, name: 'uses' },
  } as const;
  static relations = { lock: SQL.hasMany(() => TicketLabel, 'labelId') };
}

class TicketSearch extends SQL.RecordQuery<typeof Ticket> {
  readonly changes: string[] = [];

  constructor() {
    super(Ticket);
  }

  static check(): string {
    return 'checked';
  }

  open(): this {
    this.changes.push('open');
    return this.where({ state: 'open' });
  }

  distinctOn(key: 'agentId' | 'state'): unknown[] {
    return called('distinctOn', [...new Set(this.map((ticket) => ticket[key]))]);
  }

  explain(): string {
    return called('explain', `tickets that are ${this.changes.join(' and ')}`);
  }

  async check(): Promise<boolean> {
    return (await called('check', this.count())) > 0;
  }

  async update(values: SQL.Input<typeof Ticket>): Promise<number> {
    return await called('update', Ticket.updateWhere({ id: ids(await this.run()) }, values));
  }
}

async function createAll<C extends typeof SQL.Model & SQL.RecordClass>(Class: C, rows: SQL.NewValues<C>[]) {
  const created: SQL.Instance<C>[] = [];
  for (const values of rows) created.push(await Class.create(values));
  return created;
}

export async function subclasses() {
  const tag = await Tag.findByPkOrThrow(1);
  same([await tag.update(5), tag.explain(), tag.check(), tag.changes], [true, 'Bug, used 5 times', true, 1]);
  same([Tag.explain(), Tag.check(''), await Tag.update(2, 7), Tag.create('x').isLoaded], ['a tag', false, 1, false]);
  same(takeCalls(), ['update', 'explain', 'check', 'Tag.explain', 'Tag.check', 'Tag.update', 'Tag.create']);
  same(json(tag), { id: 1, name: 'Bug', uses: 5 });

  // pgrecord calls `save` for each row of a create, and nothing else of the class's own.
  const topic = await Topic.create({ name: 'Audio', links: [{ ticketId: 1 }, { ticketId: 2 }] });
  same(takeCalls(), ['save', 'save', 'save']);
  same((await Topic.create({ name: 'BUG' }, { onConflict: { target: 'name', keep: true } })).id, 1);
  same((await createAll(Topic, [{ name: 'Video' }]))[0].uses, 0);
  same(takeCalls(), ['save', 'save']);
  await Topic.related(topic, 'tickets').set([2, 3]);
  await Topic.insertMany([{ name: 'idea', uses: 0 }], { onConflict: { target: 'name', update: ['uses'] } });
  await Topic.updateWhere({ id: 4 }, { uses: 0 });
  same(await Topic.find({}, { returns: 'uses' }), [5, 7, 0, 0, 0, 0, 0]);
  same(ids((await Topic.findByPkOrThrow(topic.id, { include: { tickets: true } })).tickets), [2, 3]);
  same(takeCalls(), []);

  topic.uses = 2;
  topic.errors.push('is new');
  same([topic.changes, topic.check().explain('It ')], [{ uses: 2 }, ['It is new']]);
  same((await topic.update({ name: 'Sound' })).isDirty(), false);
  same(await stored(`SELECT name::text, uses FROM labels WHERE id = ${topic.id}`), [['Sound', 2]]);
  same(await topic.links[1].delete(), true);
  same(takeCalls(), ['changes', 'check', 'explain', 'update', 'save', 'delete']);
  same(
    [Topic.explain(true), Topic.check(), Topic.update('note'), Topic.changes.at(-1)],
    [1, ['Topic'], undefined, 'note'],
  );
  same(takeCalls(), ['AppModel.explain', 'AppModel.check', 'AppModel.update']);

  const entry = await Entry.findByPkOrThrow(3, { include: { lock: { returns: 'ticketId' } } });
  await entry.set({ changes: 3 }).save();
  same(json(entry), { check: 3, explain: 'Idea', update: 'blue', changes: 3, lock: [8] });

  const search = new TicketSearch().open().orderBy('id', 'desc');
  hasType<string>()(search.explain());
  assert.ok(search instanceof TicketSearch);
  same([await search.check(), await search.update({ priority: 7 }), search.distinctOn('state')], [true, 3, ['open']]);
  same([search.explain(), TicketSearch.check()], ['tickets that are open', 'checked']);
  same(
    search.map((ticket) => ticket.explain()),
    ['#4 is open', '#3 is open', '#1 is open'],
  );
  const query: SQL.RecordQuery<typeof Ticket> = search;
  same(ids((await query.paginate({ limit: 2 })).rows), [4, 3]);
  same(takeCalls(), ['explain', 'check', 'update', 'distinctOn', 'explain']);
}
