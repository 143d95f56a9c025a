// Random sequences of writes on sharded tables, whose rows belong to several tenants, against the model.
import SQL, { sql } from 'pgrecord';
import { test } from 'vitest';
import { checkWrites } from '../record/write/model/run.js';
import { USUAL } from '../record/write/model/tables.js';
import { TENANTS, useShards } from './shards.js';

const db = useShards();
const keyOf = ({ tenant, slug }) => (slug === null ? undefined : `${tenant} ${slug}`);
const SHARDED = {
  ...USUAL,
  hasTenantKey: true,
  tenantAt: (i) => TENANTS.at(-1 - (i % 3)),
  index: '(tenant, slug)',
  target: ['tenant', 'slug'],
  keyOf,
  where: sql`excluded.n > n`,
};

test.for(
  Object.entries({
    'a unique key': {},
    'a scope': {
      statics: { ours: SQL.scope(sql`tenant = ${1}`) },
      sees: ({ tenant }) => tenant === 1,
      tenantAt: () => 1,
    },
    'a partial index': {
      index: '(tenant, slug) WHERE NOT draft',
      targetWhere: { draft: false },
      keyOf: (row) => (row.draft ? undefined : keyOf(row)),
    },
    'an index on an expression': {
      index: '(tenant, lower(slug))',
      target: sql`(tenant, lower(slug))`,
      slugs: ['a', 'B', 'b', 'c'],
      keyOf: ({ tenant, slug }) => `${tenant} ${slug.toLowerCase()}`,
    },
    'an index on a column that the class lacks': {
      index: '(tenant, region, slug)',
      target: sql`(tenant, region, slug)`,
    },
  }),
)('random writes agree with the model, on a table with %s', async ([name, own]) => {
  const kind = { ...SHARDED, ...own };
  await db.observe('DROP TABLE IF EXISTS links, labels, notes, items');
  await db.create(`
      CREATE TABLE labels (id int PRIMARY KEY) EVERYWHERE;
      CREATE TABLE items (tenant int, id int, slug text, n int, draft boolean, region int DEFAULT 1, PRIMARY KEY (tenant, id)) BY tenant;
      CREATE TABLE notes (tenant int, id int, item_id int, PRIMARY KEY (tenant, id),
        FOREIGN KEY (tenant, item_id) REFERENCES items ON DELETE CASCADE) BY tenant;
      CREATE TABLE links (tenant int, item_id int, label_id int, PRIMARY KEY (tenant, item_id, label_id),
        FOREIGN KEY (tenant, item_id) REFERENCES items ON DELETE CASCADE) BY tenant;
      INSERT INTO labels VALUES (1), (2), (3);
      CREATE UNIQUE INDEX slugs ON items ${kind.index}`);
  await checkWrites(db, kind, undefined, name.length);
});
