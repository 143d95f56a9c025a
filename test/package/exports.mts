// A project that emits declarations has to be able to name the types of what it exports.
import SQL from 'pgrecord';
import { createFilter, createInput } from 'pgrecord/filter';
import { Note } from './models/index.js';

export class Draft extends SQL.Record {
  static table = 'drafts';
  static fields = {
    noteId: { type: SQL.type.integer },
    doc: { type: SQL.type.jsonb as SQL.Json<{ words: number }> },
    at: { type: SQL.type.timestamptz, defaultValue: SQL.valueNow },
  } as const;
  static relations = { note: SQL.belongsTo(() => Note, 'noteId') };
}

export const condition = SQL.or({ id: SQL.greaterThan(1) }, SQL.everyRow, { note: SQL.some() });
export const total = SQL.sum('id');
export const query = Note.query().returns('id');
export const filter = createFilter(Note, { fields: ['id'] });
export const drafts = () => Draft.find({}, { include: { note: true } });
export const stream = () => Note.find({}, { stream: true, returns: ['id'] });
export const page = () => Note.paginate({}, { limit: 1 });
export const plain = (note: Note) => note.data();
export const totals = () => Note.aggregate({}, { groupBy: 'body', select: { total } });

export class Page extends SQL.Model {
  static table = 'pages';
  static fields = { id: { type: SQL.type.serial, primaryKey: true }, noteId: { type: SQL.type.integer } } as const;
  static relations = {
    drafts: SQL.hasMany(() => Draft, 'noteId'),
    notes: SQL.manyToMany(() => Note, { through: () => Draft, from: 'noteId', to: 'noteId' }),
  };
  static onUpdate = { noteId: SQL.sql`1` };
}

const computed = { drafted: { over: 'drafts', value: SQL.count() } } as const;
export const input = createInput(Page, { fields: ['noteId'] });
export const create = () => Page.create({});
export const counted = () => Page.find({}, { computed });
export const counting = Page.query({}, { computed, returns: ['drafted'] }).include({ notes: true });
export const related = async () => Page.related(await Page.include(await create(), { drafts: true }), 'notes');

export class Book extends Page {
  static live = SQL.scope({ noteId: null });
  static override relations = {
    ...Page.relations,
    first: SQL.hasOne(() => Draft, 'noteId', { where: { doc: null }, orderBy: 'at' }),
    note: SQL.belongsTo(() => Note, 'noteId', { when: { id: 1 } }),
    far: SQL.hasMany(() => Note, { through: ['drafts', 'note'] }),
  };
}
export const nested = () => Book.create({ drafts: [{}], notes: [1] });
export const paged = () => [Book.paginate({}, { limit: 1, total: true }), query.paginate({ before: null })];
export const relatedOf = (book: SQL.Instance<typeof Book>) =>
  [Book.related(book, 'drafts'), Book.related(book, 'far')] as const;
export const createdIn = (book: SQL.Instance<typeof Book>) => Book.related(book, 'drafts').create([{}]);
export const reported = () => Book.aggregate({}, { select: { n: { value: SQL.count(), where: { id: 1 } } } });
