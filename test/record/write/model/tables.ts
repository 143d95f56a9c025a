// The tables that random writes are made to. Each kind has something that real tables have.
import SQL, { sql } from 'pgrecord';
import { modelClass } from '../../../support/blog.js';

const UNIQUE = 'CREATE UNIQUE INDEX ON items (slug)';
const OURS = { ours: SQL.scope({ tenant: 1 }) };
const isOurs = ({ tenant }) => tenant === 1;

/**
 * - `slugs` are the values that are written, and `stored` tells what the table makes of one.
 * - `keyOf` gives what two rows have in common that conflict, or `undefined` for a row that conflicts with none.
 * - `sees` tells whether calls reach a row.
 * - `tenantAt` gives the tenant of the row at a position of a call. With `hasTenantKey`, each key starts with it.
 */
export const USUAL = {
  slugType: 'text',
  more: '',
  ddl: UNIQUE,
  target: 'slug',
  slugs: ['a', 'b', 'c', 'd', null],
  stored: (slug) => slug,
  keyOf: ({ slug }) => slug ?? undefined,
  sees: () => true,
  tenantAt: () => 1,
};

export const KINDS = Object.entries({
  'a unique column': {},
  'a scope': { statics: OURS, sees: isOurs },
  'a partial index and a scope': {
    ddl: `${UNIQUE} WHERE NOT draft`,
    target: sql`(slug) WHERE NOT draft`,
    keyOf: ({ slug, draft }) => (draft ? undefined : (slug ?? undefined)),
    statics: OURS,
    sees: isOurs,
  },
  'a partial index that targetWhere names': {
    ddl: `${UNIQUE} WHERE NOT draft AND n IS NOT NULL AND tenant IN (1, 2)`,
    targetWhere: { draft: false, n: SQL.valueNotNull, tenant: [1, 2] },
    keyOf: ({ slug, draft }) => (draft ? undefined : (slug ?? undefined)),
  },
  'an index on an expression, and on a column that the class lacks': {
    more: ', region int DEFAULT 1',
    ddl: 'CREATE UNIQUE INDEX ON items (region, lower(slug))',
    target: sql`(region, lower(slug))`,
    slugs: ['a', 'B', 'b', 'c'],
    keyOf: ({ slug }) => slug.toLowerCase(),
    where: sql`excluded.n > items.n AND excluded.region = 1`,
  },
  'NULLS NOT DISTINCT': { ddl: `${UNIQUE} NULLS NOT DISTINCT`, keyOf: ({ slug }) => String(slug), since: 15 },
  'a trigger that changes the target': {
    ddl: `${UNIQUE};
      CREATE OR REPLACE FUNCTION lower_slug() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.slug = lower(new.slug); RETURN new; END';
      CREATE TRIGGER lower_slug BEFORE INSERT OR UPDATE ON items FOR EACH ROW EXECUTE FUNCTION lower_slug()`,
    slugs: ['A', 'a', 'b', 'C', 'd'],
    stored: (slug) => slug.toLowerCase(),
  },
  'a trigger that suppresses redundant updates': {
    ddl: `${UNIQUE}; CREATE TRIGGER quiet BEFORE UPDATE ON items FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()`,
    isQuiet: true,
  },
  'a target that is rounded': {
    slugType: 'numeric(3, 0)',
    slugs: ['1.2', '1', '2.4', '3', '3.6'],
    stored: (slug) => String(Math.round(slug)),
    seeded: ['1', '2'],
    fields: { slug: { type: 'numeric' } },
  },
  'a domain, an array and a box': {
    more: `, label label, tags text[] DEFAULT '{x}', area box DEFAULT '(1,1),(0,0)'`,
    fields: { label: { type: 'text' }, tags: { type: 'text', array: true }, area: { type: 'other' } },
    given: { tags: ['y', 'z'], area: '(2,2),(0,0)' },
  },
  'column privileges': {
    more: ', secret text',
    grant: 'SELECT (id, tenant, slug, n, draft), INSERT, UPDATE, DELETE',
    statics: OURS,
    sees: isOurs,
  },
  'row-level security': {
    ddl: `${UNIQUE}; ALTER TABLE items ENABLE ROW LEVEL SECURITY; CREATE POLICY ours ON items USING (tenant = 1)`,
    grant: 'ALL',
    sees: isOurs,
  },
}).map(([name, kind]) => [name, { ...USUAL, ...kind }]);

/** The rows that are there at the start: one of ours, and one of another tenant. */
export function seededRows({ seeded = ['a', 'b'] }) {
  return seeded.map((slug, i) => ({ id: -1 - i, tenant: 1 + i, slug, n: 1, draft: false }));
}

export function schemaOf(kind, role) {
  return `DROP TABLE IF EXISTS links, labels, notes, items;
    CREATE TABLE items (id int PRIMARY KEY, tenant int, slug ${kind.slugType}, n int, draft boolean ${kind.more});
    CREATE TABLE notes (id int PRIMARY KEY, item_id int REFERENCES items ON DELETE CASCADE);
    CREATE TABLE labels (id int PRIMARY KEY);
    CREATE TABLE links (item_id int REFERENCES items ON DELETE CASCADE, label_id int, PRIMARY KEY (item_id, label_id));
    INSERT INTO labels VALUES (1), (2), (3);
    ${kind.ddl};
    ${kind.grant ? `GRANT ${kind.grant} ON items TO ${role}; GRANT ALL ON notes, labels, links TO ${role}` : ''}`;
}

export function classesOf({ fields, statics, hasTenantKey }) {
  const [integer, id] = [{ type: 'integer' }, { type: 'integer', primaryKey: true }];
  const [tenant, itemKey] = hasTenantKey ? [{ tenant: id }, ['tenant', 'itemId']] : [{}, 'itemId'];
  const Note = modelClass(
    'notes',
    { ...tenant, id, itemId: integer },
    { relations: { item: SQL.belongsTo(() => Item, itemKey) } },
  );
  const [Label, Link] = [modelClass('labels', { id }), modelClass('links', { ...tenant, itemId: id, labelId: id })];
  const relations = {
    notes: SQL.hasMany(() => Note, itemKey),
    labels: SQL.manyToMany(() => Label, { through: () => Link, from: itemKey, to: 'labelId' }),
  };
  const own = {
    tenant: integer,
    ...tenant,
    id,
    slug: { type: 'text' },
    n: integer,
    draft: { type: 'boolean' },
    ...fields,
  };
  const Item = modelClass('items', own, { relations, ...statics });
  return { Item, Note };
}
