// The tables of the benchmark of includes, and the states that they are put in.
import SQL from '../../dist/index.cjs';

export const PARENTS = 10_000;
export const [id, integer] = [{ type: 'integer', primaryKey: true }, { type: 'integer' }];
export const define = (table, fields, relations) =>
  Object.assign(class extends SQL.Record {}, { table, fields, relations });

export const Parent = define(
  'parents',
  { id, childId: integer, name: { type: 'text' } },
  {
    children: SQL.hasMany(() => Child, 'parentId'),
    favorite: SQL.belongsTo(() => Child, 'childId'),
    linked: SQL.manyToMany(() => Child, { through: () => Link, from: 'parentId', to: 'childId' }),
  },
);
export const Child = define(
  'children',
  { id, parentId: integer, rank: integer, doc: { type: 'jsonb' } },
  { parent: SQL.belongsTo(() => Parent, 'parentId') },
);
export const Link = define('links', { parentId: integer, childId: integer });

/** How many children there are, and the SQL for the parent of the child `n`. The parents that are found come first. */
export const SHAPES = {
  '20,000 even': [20_000, `1 + n % ${PARENTS}`],
  '1,000,000 even': [1_000_000, `1 + n % ${PARENTS}`],
  '1,000,000 of one other parent': [1_000_000, `${PARENTS}`],
  '1,000,000 of ten other parents': [1_000_000, `${PARENTS} - n % 10`],
};

/** Each is made after the one before has been dropped. */
export const INDEXES = {
  'no index': [],
  'foreign key': ['children (parent_id)', 'links (parent_id)'],
  'key and order': ['children (parent_id, rank DESC)', 'links (parent_id, child_id)'],
};

/** Fills the tables. Their statistics are those of one row each, until they are analysed again. */
export async function fill(count, parentOf) {
  const rows = (from, children, parents) => `
    INSERT INTO parents SELECT n, n * ${count / PARENTS}, 'Parent ' || n FROM generate_series(${from}, ${parents}) n;
    INSERT INTO children SELECT n, ${parentOf}, hashint4(n), '{"a": 1, "b": 2}' FROM generate_series(${from}, ${children}) n;
    INSERT INTO links SELECT ${parentOf}, n FROM generate_series(${from}, ${children}) n;`;
  await SQL.query(`DROP TABLE IF EXISTS parents, children, links;
    CREATE TABLE parents (id int PRIMARY KEY, child_id int, name text) WITH (autovacuum_enabled = off);
    CREATE TABLE children (id int PRIMARY KEY, parent_id int, rank int, doc jsonb) WITH (autovacuum_enabled = off);
    CREATE TABLE links (parent_id int, child_id int) WITH (autovacuum_enabled = off);
    ${rows(1, 1, 1)} ANALYZE parents, children, links; ${rows(2, count, PARENTS)}`);
}

export async function withIndexes(indexes, work) {
  for (const [i, index] of indexes.entries()) await SQL.query(`CREATE INDEX index_${i} ON ${index}`);
  await work();
  for (const i of indexes.keys()) await SQL.query(`DROP INDEX index_${i}`);
}
