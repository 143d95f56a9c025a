// The schema and models that the tests of scopes, relation options and nested writes share.
import { AsyncLocalStorage } from 'node:async_hooks';
import SQL from 'pgrecord';
import { beforeEach } from 'vitest';
import { idField } from './club.js';
import { useDatabase } from './database.js';

const schema = `
  CREATE TABLE orgs (id serial PRIMARY KEY, name text);
  CREATE TABLE tickets (
    id serial PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, slug text UNIQUE, title text, bytes bytea,
    parent_id int REFERENCES tickets, is_deleted boolean NOT NULL DEFAULT false);
  CREATE TABLE replies (
    id serial PRIMARY KEY, ticket_id int NOT NULL REFERENCES tickets ON DELETE CASCADE, body text, at int,
    is_public boolean NOT NULL DEFAULT true, is_deleted boolean NOT NULL DEFAULT false);
  CREATE TABLE files (id serial PRIMARY KEY, owner_type text, owner_id int, name text);
  CREATE TABLE labels (id serial PRIMARY KEY, code text UNIQUE, kind text, is_deleted boolean NOT NULL DEFAULT false);
  CREATE TABLE labelings (
    ticket_id int REFERENCES tickets ON DELETE CASCADE, label_id int REFERENCES labels, note text,
    is_deleted boolean NOT NULL DEFAULT false, PRIMARY KEY (ticket_id, label_id));
  CREATE TABLE mentions (slug text, code text);`;

// For org 1, ticket 1 is the one in scope: 2 is deleted, 3 is another org's, and 4 is both.
const seed = `
  TRUNCATE orgs, tickets, replies, files, labels, labelings, mentions RESTART IDENTITY CASCADE;
  INSERT INTO orgs (name) VALUES ('ours'), ('theirs');
  INSERT INTO tickets (org_id, slug, title, bytes, parent_id, is_deleted) VALUES
    (1, 't1', 'same', 'x', NULL, false), (1, 't2', 'same', 'x', 1, true),
    (2, 't3', 'same', 'x', 1, false), (2, 't4', 'same', 'x', 1, true);
  INSERT INTO replies (ticket_id, body, at, is_public, is_deleted) VALUES
    (1, 'first', 1, true, false), (1, 'note', 2, false, false), (1, 'gone', 3, true, true),
    (2, 'of deleted', 4, true, false), (3, 'of theirs', 5, true, false), (4, 'of both', 6, true, false);
  INSERT INTO files (owner_type, owner_id, name) VALUES ('ticket', 1, 'b'), ('reply', 1, 'c'), ('ticket', 1, 'a');
  INSERT INTO labels (code, kind, is_deleted) VALUES ('red', 'colour', false), ('old', 'colour', true), ('bug', 'type', false), ('new', 'type', false);
  INSERT INTO labelings (ticket_id, label_id, is_deleted) VALUES
    (1, 1, false), (1, 2, false), (1, 3, true), (2, 1, false), (3, 1, false), (4, 1, false);`;

const request = new AsyncLocalStorage<number>();
export const asOrg = (id, work) => request.run(id, work);
/** Org 1, unless the caller is inside `asOrg`. */
export const currentOrg = () => request.getStore() ?? 1;

const [integer, text, boolean] = [{ type: 'integer' }, { type: 'text' }, { type: 'boolean', hasDefault: true }];
const live = SQL.scope({ isDeleted: false });

export class Org extends SQL.Model {
  static table = 'orgs';
  static fields = { id: idField, name: text };
  static relations = {
    tickets: SQL.hasMany(() => Ticket, 'orgId'),
    everTickets: SQL.hasMany(() => Ticket, 'orgId', { unscoped: 'live' }),
    replies: SQL.hasMany(() => Reply, { through: ['tickets', 'replies'] }),
    everReplies: SQL.hasMany(() => Reply, { through: ['everTickets', 'replies'], unscoped: 'live' }),
    labels: SQL.hasMany(() => Label, { through: ['everTickets', 'labels'], orderBy: ['code', 'desc'] }),
    lastReplies: SQL.hasMany(() => Reply, { through: ['everTickets', 'lastReply'] }),
    lastReply: SQL.hasOne(() => Reply, { through: ['everTickets', 'replies'], orderBy: ['at', 'desc'] }),
  };
}

export class Ticket extends SQL.Model {
  static table = 'tickets';
  static fields = {
    id: idField,
    orgId: integer,
    slug: text,
    title: text,
    bytes: { type: 'bytea' },
    parentId: integer,
    isDeleted: boolean,
  };
  static live = live;
  static ours = SQL.scope(() => ({ orgId: currentOrg() }));
  static onInsert = { orgId: currentOrg };
  static validators = { title: (title) => title !== 'bad' || 'is bad' };
  static relations = {
    org: SQL.belongsTo(() => Org, 'orgId'),
    children: SQL.hasMany(() => Ticket, 'parentId'),
    replies: SQL.hasMany(() => Reply, 'ticketId'),
    notes: SQL.hasMany(() => Reply, 'ticketId', { where: { isPublic: false, at: SQL.valueNotNull } }),
    lastReply: SQL.hasOne(() => Reply, 'ticketId', { orderBy: ['at', 'desc'] }),
    files: SQL.hasMany(() => File, 'ownerId', { where: { ownerType: 'ticket' }, orderBy: 'name' }),
    cover: SQL.hasOne(() => File, 'ownerId', { where: { ownerType: 'cover' } }),
    labels: SQL.manyToMany(() => Label, { through: () => Labeling, from: 'ticketId', to: 'labelId' }),
    types: SQL.manyToMany(() => Label, {
      through: () => Labeling,
      from: 'ticketId',
      to: 'labelId',
      where: { kind: 'type' },
    }),
    mentioned: SQL.manyToMany(() => Label, {
      through: () => Mention,
      from: 'slug',
      to: 'code',
      references: { from: 'slug', to: 'code' },
    }),
  };
}

export class Reply extends SQL.Model {
  static table = 'replies';
  static fields = { id: idField, ticketId: integer, body: text, at: integer, isPublic: boolean, isDeleted: boolean };
  static live = live;
  static validators = { body: (body) => body !== '' || 'is empty' };
  static relations = {
    ticket: SQL.belongsTo(() => Ticket, 'ticketId'),
    files: SQL.hasMany(() => File, 'ownerId', { where: { ownerType: 'reply' } }),
  };
}

export class File extends SQL.Model {
  static table = 'files';
  static fields = { id: idField, ownerType: text, ownerId: integer, name: text };
  static validators = { name: (name) => name !== '' || 'is empty' };
  static relations = {
    ticket: SQL.belongsTo(() => Ticket, 'ownerId', { when: { ownerType: 'ticket' } }),
    reply: SQL.belongsTo(() => Reply, 'ownerId', { when: { ownerType: 'reply' } }),
    org: SQL.hasOne(() => Org, { through: ['ticket', 'org'] }),
  };
}

export class Label extends SQL.Model {
  static table = 'labels';
  static fields = { id: idField, code: text, kind: text, isDeleted: boolean };
  static live = live;
  static relations = {
    tickets: SQL.manyToMany(() => Ticket, { through: () => Labeling, from: 'labelId', to: 'ticketId' }),
  };
}

export class Labeling extends SQL.Model {
  static table = 'labelings';
  static fields = { ticketId: integer, labelId: integer, note: text, isDeleted: boolean };
  static primaryKeyFields = ['ticketId', 'labelId'];
  static live = live;
}

export class Mention extends SQL.Model {
  static table = 'mentions';
  static fields = { slug: text, code: text };
}

export function useHelpdesk(moreSchema = '') {
  const db = useDatabase(schema + moreSchema);
  beforeEach(() => db.pool.query(seed));
  return Object.assign(db, {
    /** The first column of a query, as another session sees it. */
    column: async (text) => (await db.observe(text)).map((row) => Object.values(row)[0]),
  });
}

export const ids = (rows) => Array.from(rows, ({ id }) => id);
