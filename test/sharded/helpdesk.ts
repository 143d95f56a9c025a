// A helpdesk whose keys start with the tenant. Plans are shared by all tenants, and orgs have a key of one part.
import SQL from 'pgrecord';
import { modelClass } from '../support/blog.js';
import { TENANTS } from './shards.js';

export const SCHEMA = `
  CREATE TABLE plans (id int PRIMARY KEY, name text) EVERYWHERE;
  CREATE TABLE orgs (id int PRIMARY KEY, plan_id int REFERENCES plans) BY id;
  CREATE TABLE agents (org_id int, id int, email text NOT NULL, rating float8, PRIMARY KEY (org_id, id),
    CONSTRAINT agents_email_key UNIQUE (org_id, email)) BY org_id;
  CREATE TABLE tickets (org_id int, id int, agent_id int, plan_id int, title text, points int CONSTRAINT tickets_points_check CHECK (points >= 0),
    version int DEFAULT 0, changed_at timestamptz, PRIMARY KEY (org_id, id),
    CONSTRAINT tickets_agent_fkey FOREIGN KEY (org_id, agent_id) REFERENCES agents) BY org_id;
  CREATE TABLE replies (org_id int, id int, ticket_id int, body text, PRIMARY KEY (org_id, id)) BY org_id;
  CREATE TABLE tags (org_id int, id int, name text, PRIMARY KEY (org_id, id)) BY org_id;
  CREATE TABLE taggings (org_id int, ticket_id int, tag_id int, note text, PRIMARY KEY (org_id, ticket_id, tag_id)) BY org_id;
  CREATE TABLE offers (org_id int, ticket_id int, plan_id int, PRIMARY KEY (org_id, ticket_id, plan_id)) BY org_id;
  CREATE TABLE topics (code text PRIMARY KEY) EVERYWHERE;
  CREATE TABLE mentions (org_id int, id int, ticket_id int, code text, answers int, PRIMARY KEY (org_id, id),
    FOREIGN KEY (org_id, answers) REFERENCES mentions) BY org_id;
  INSERT INTO topics VALUES ('0'), ('1'), ('2');
  INSERT INTO plans VALUES (1, 'small'), (2, 'big');
  INSERT INTO orgs SELECT id, 1 + id % 2 FROM unnest(ARRAY[${TENANTS}]) id;
  INSERT INTO agents SELECT id, n, 'a' || n, n / 3.0::float8 FROM orgs, generate_series(1, 3) n;
  INSERT INTO tickets SELECT id, n, nullif(n % 4, 0), 1 + n % 2, 't' || (n * id * 7 % 11), n * id % 5 FROM orgs, generate_series(1, 8) n;
  INSERT INTO replies SELECT id, n, 1 + n * id % 7, 'r' || (n * 5 % 13) FROM orgs, generate_series(1, 20) n;
  INSERT INTO offers SELECT id, t, p FROM orgs, generate_series(1, 5) t, generate_series(1, 2) p WHERE (t * p + id) % 3 > 0;
  INSERT INTO mentions SELECT id, n, 1 + n % 3, n * id % 4 FROM orgs, generate_series(1, 15) n;
  INSERT INTO tags SELECT id, n, 'g' || 5 - n FROM orgs, generate_series(1, 4) n;
  INSERT INTO taggings SELECT id, t, g FROM orgs, generate_series(1, 6) t, generate_series(1, 3) g WHERE (t + g + id) % 3 > 0`;

const [integer, text] = [{ type: 'integer' }, { type: 'text' }];
const id = { ...integer, primaryKey: true };
const key = { orgId: id, id };

export const Plan = modelClass(
  'plans',
  { id, name: text },
  { relations: { orgs: SQL.hasMany(() => Org, 'planId'), tickets: SQL.hasMany(() => Ticket, 'planId') } },
);
export const Org = modelClass(
  'orgs',
  { id, planId: integer },
  {
    relations: {
      plan: SQL.belongsTo(() => Plan, 'planId'),
      tickets: SQL.hasMany(() => Ticket, 'orgId'),
      replies: SQL.hasMany(() => Reply, { through: ['tickets', 'replies'] }),
    },
  },
);
export const Agent = modelClass(
  'agents',
  { ...key, email: text, rating: { type: 'double' } },
  { relations: { tickets: SQL.hasMany(() => Ticket, ['orgId', 'agentId']) } },
);
export const Ticket = modelClass(
  'tickets',
  {
    ...key,
    agentId: integer,
    planId: integer,
    title: text,
    points: integer,
    version: integer,
    changedAt: { type: 'timestamptz' },
  },
  {
    versionField: 'version',
    onUpdate: { changedAt: SQL.valueNow },
    privateFields: ['changedAt'],
    relations: {
      org: SQL.belongsTo(() => Org, 'orgId'),
      plan: SQL.belongsTo(() => Plan, 'planId'),
      agent: SQL.belongsTo(() => Agent, ['orgId', 'agentId']),
      replies: SQL.hasMany(() => Reply, ['orgId', 'ticketId']),
      lastReply: SQL.hasOne(() => Reply, ['orgId', 'ticketId'], { orderBy: ['id', 'desc'] }),
      offered: SQL.manyToMany(() => Plan, { through: () => Offer, from: ['orgId', 'ticketId'], to: 'planId' }),
      topics: SQL.manyToMany(() => Topic, { through: () => Mention, from: ['orgId', 'ticketId'], to: 'code' }),
      tags: SQL.manyToMany(() => Tag, { through: () => Tagging, from: ['orgId', 'ticketId'], to: ['orgId', 'tagId'] }),
    },
  },
);
export const Reply = modelClass('replies', { ...key, ticketId: integer, body: text });
export const Tag = modelClass('tags', { ...key, name: text });
export const Tagging = modelClass('taggings', { orgId: id, ticketId: id, tagId: id, note: text });
const Offer = modelClass('offers', { orgId: id, ticketId: id, planId: id });
export const Mention = modelClass('mentions', { ...key, ticketId: integer, code: text, answers: integer });
export const Topic = modelClass(
  'topics',
  { code: { ...text, primaryKey: true } },
  {
    relations: {
      tickets: SQL.manyToMany(() => Ticket, { through: () => Mention, from: 'code', to: ['orgId', 'ticketId'] }),
    },
  },
);
