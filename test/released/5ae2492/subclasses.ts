// Subclasses of Record and Model, with overrides, and with members whose names a later release might want.
import assert from 'node:assert/strict';
import SQL from 'pgrecord';
import { beginTest } from 'pgrecord/testing';
import { Author, Post, PostTag } from './models/index.js';
import { collect, hasType, ids, json, same } from './support.js';

/** The overrides and statics that have run. */
const calls: string[] = [];
const takeCalls = () => calls.splice(0);

const id = { type: SQL.type.serial, primaryKey: true } as const satisfies SQL.FieldOptions;
const fields = { id, name: { type: SQL.type.text, nullable: false, unique: true } } as const;

class Label extends SQL.Record {
  static table = 'tags';
  static fields = fields;
  static relations = {
    links: SQL.hasMany(() => PostTag, 'tagId'),
    link: SQL.hasOne(() => PostTag, 'tagId'),
    posts: SQL.manyToMany(() => Post, { through: () => PostTag, from: 'tagId', to: 'postId' }),
  };
  static scope = { name: 'no such row' };

  static where(name: string): Promise<Label[]> {
    calls.push('where');
    return Label.find({ name });
  }

  static async findOrCreate(name: string): Promise<Label> {
    const label = (await Label.findOne({ name })) ?? new Label({ name });
    if (!label.isLoaded) await label.save();
    return label;
  }

  static get current(): never {
    throw new Error('Label.current was read.');
  }

  static get defaultScope(): never {
    throw new Error('Label.defaultScope was read.');
  }

  static override find = function (this: typeof Label, ...args: readonly unknown[]) {
    calls.push('find');
    return Reflect.apply(SQL.Record.find, this, args);
  } as typeof SQL.Record.find;

  #saves = 0;

  get saves(): number {
    return this.#saves;
  }

  update(name: string): Promise<boolean> {
    this.name = name;
    return this.save();
  }

  override async save(options?: { signal?: AbortSignal }): Promise<boolean> {
    calls.push('save');
    this.#saves++;
    this.name = this.name.trim();
    return await super.save(options);
  }

  override toJSON() {
    return { ...super.toJSON(), kind: 'label' };
  }
}
interface Label extends SQL.Row<typeof Label> {}

/** An application's base class, which has no table. */
abstract class Base extends SQL.Model {
  static scope(name: string): string {
    calls.push('scope');
    return `${this.name}:${name}`;
  }

  static get current(): never {
    throw new Error('Base.current was read.');
  }

  static get defaultScope(): never {
    throw new Error('Base.defaultScope was read.');
  }

  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- The result of `find` depends on its options.
  static override find(...args: readonly unknown[]): any {
    calls.push('find');
    return Reflect.apply(super.find, this, args);
  }

  override async save(options?: { signal?: AbortSignal }): Promise<boolean> {
    calls.push('save');
    return await super.save(options);
  }

  override async delete(): Promise<boolean> {
    calls.push('delete');
    return await super.delete();
  }
}

class Topic extends Base {
  static table = 'tags';
  static fields = fields;
  static relations = { posts: SQL.manyToMany(() => Post, { through: () => PostTag, from: 'tagId', to: 'postId' }) };

  static where(name: string): Promise<Topic[]> {
    calls.push('where');
    return Topic.find({ name });
  }

  static async findOrCreate(name: string): Promise<{ topic: Topic; created: boolean }> {
    const found = await Topic.findOne({ name });
    return { topic: found ?? (await Topic.create({ name })), created: !found };
  }

  errors: string[] = [];

  validate(): never {
    throw new Error('Topic.validate was called.');
  }

  override toJSON() {
    return { topic: this.name };
  }
}
interface Topic extends SQL.Row<typeof Topic> {}

class Link extends SQL.Model {
  static table = 'post_tags';
  static fields = { postId: { type: SQL.type.integer }, tagId: { type: SQL.type.integer } } as const;
  static primaryKeyFields = ['postId', 'tagId'] as const;
  static relations = { label: SQL.belongsTo(() => Label, 'tagId'), topic: SQL.belongsTo(() => Topic, 'tagId') };
}
const relation: SQL.Relation = Link.relations.label;
assert.ok(relation);

const test = await beginTest();

// The statics are the user's, and `scope` narrows nothing.
same(ids(await Label.where('sql')), [1]);
same(takeCalls(), ['where', 'find']);
same(ids(await Topic.where('node')), [2]);
same(takeCalls(), ['where', 'find']);
same(Topic.scope('new'), 'Topic:new');
same(takeCalls(), ['scope']);
same((await Author.where({ active: true }).run()).rows, ['ann', 'di']);

// An override of `find` passes the options on, and one with the type of `find` keeps the types.
const names = await Label.find({ id: [1, 2] }, { returns: 'name' });
hasType<string[]>()(names);
same(names, ['sql', 'node']);
same(ids(await collect<Topic>(Topic.find({}, { stream: true }))), [1, 2, 3, 4]);
same(takeCalls(), ['find', 'find']);

// No other way of reading goes through `find`.
same((await Label.findByPk(1))?.name, 'sql');
same((await Label.findOne({ name: 'sql' }))?.id, 1);
same((await Label.query().run()).length, 4);
same((await Label.paginate({}, { limit: 1 })).rows.length, 1);
same(await Label.count(), 4);
same(await new Label({ id: 1 }).load(), true);
const node = await Topic.findOneOrThrow({ name: 'node' });
same(await Topic.exists({ posts: SQL.none() }), true);
same(await Topic.aggregate({}, { select: { topics: SQL.count() } }), [{ topics: 4 }]);
same(ids((await Topic.include(node, { posts: true })).posts), [1, 4]);
const link = await Link.findByPkOrThrow({ postId: 1, tagId: 2 }, { include: { label: true, topic: true } });
same(ids((await Link.related(link, 'topic').query().run()).rows), [2]);
same(takeCalls(), []);

// An override of `toJSON` holds in lists and queries, and leaves `data()` alone.
const label = await Label.findByPkOrThrow(1);
same(json([label]), [{ id: 1, name: 'sql', kind: 'label' }]);
same(json(await Topic.query({ id: 1 }).run()), [{ topic: 'sql' }]);
same(label.data(), { id: 1, name: 'sql' });
same(json(link), { postId: 1, tagId: 2, label: { id: 2, name: 'node', kind: 'label' }, topic: { topic: 'node' } });

// An override of `save` runs for `create`, and not for bulk writes.
const padded = await Label.findOrCreate(' padded ');
same({ name: padded.name, saves: padded.saves }, { name: 'padded', saves: 1 });
same((await Label.findOrCreate('padded')).id, padded.id);
same(await padded.update('renamed'), true);
same(takeCalls(), ['save', 'save']);
const { topic, created } = await Topic.findOrCreate('fresh');
same({ created, errors: topic.errors }, { created: true, errors: [] });
same((await Topic.findOrCreate('fresh')).created, false);
same(await topic.delete(), true);
same(takeCalls(), ['save', 'delete']);
assert.ok((await Label.insertMany([{ name: 'one' }]))[0] instanceof Label);
assert.ok((await Topic.insertMany([{ name: 'two' }]))[0] instanceof Topic);
same(await Topic.updateWhere({ name: 'two' }, { name: 'three' }), 1);
same(await Topic.deleteWhere({ name: ['one', 'three'] }), 2);
same(takeCalls(), []);

// A subclass of a generated class's subclass
class Guarded extends Author {
  static override privateFields = [...Author.privateFields, 'age'] as SQL.PrivateFields<'passwordHash' | 'apiToken'>;

  constructor(...args: SQL.NewArguments<typeof Guarded>) {
    super(...args);
  }
}
const guarded = await Guarded.findByPkOrThrow(1, { include: { pupils: true } });
assert.ok(guarded instanceof Guarded);
assert.ok(!('age' in guarded.data()));
same(guarded.pupils[0].constructor, Author);
await assert.rejects(new Guarded({ email: 'LOUD' }).save(), SQL.ValidationError);

await test.rollback();
