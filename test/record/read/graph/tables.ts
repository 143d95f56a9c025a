// The tables of the model for one type of key, and their classes.
import { links, nodes, scoped } from './model.js';

const [integer, text] = [{ type: 'integer' }, { type: 'text' }];

/**
 * The twins are a copy of the nodes. Every table has the columns `n` and `hidden`, so that a condition which reached
 * the wrong table would find a column there, with another value.
 */
export function schemaOf(name, { columns, values, others }) {
  const keys = columns.map((_, i) => `key${i}`);
  const declare = (prefix) => columns.map(([type], i) => `${prefix}${i} ${type}`);
  const refer = (id) => (id === null ? columns.map(() => 'NULL') : others(id));
  const literal = (label) => (label === null ? 'NULL' : `'${label}'`);
  return `
    CREATE TABLE "nodes ${name}" (${declare('key')}, ${declare('ref')}, id int, team int, n int, label text,
      hidden boolean DEFAULT true, PRIMARY KEY (${keys}));
    CREATE TABLE "links ${name}" (${declare('src')}, ${declare('dst')}, hidden boolean, n int DEFAULT 1);
    INSERT INTO "nodes ${name}" VALUES ${nodes.toReversed().map(({ id, ref, team, n, label }) => `(${values(id)}, ${refer(ref)}, ${id}, ${team}, ${n}, ${literal(label)})`)};
    INSERT INTO "links ${name}" VALUES ${links.map(([a, b]) => `(${refer(a)}, ${refer(b)}, ${b === 3})`)};
    CREATE TABLE "twins ${name}" AS TABLE "nodes ${name}"`;
}

export const indexOf = (name, { columns }) => `CREATE INDEX ON "nodes ${name}" (${columns.map((_, i) => `ref${i}`)})`;

/**
 * The class of the nodes. `SQL` is today's package or that of the last release.
 * With `hasTenant`, every key starts with `keyOrg`.
 */
export function nodeClass(SQL, name, { columns, hasTenant }) {
  const tenant = hasTenant ? ['keyOrg'] : [];
  const keys = (prefix) => [...tenant, ...columns.map((_, i) => `${prefix}${i}`)];
  const fields = (prefix, more = {}) =>
    Object.fromEntries([
      ...(prefix === 'ref' ? [] : tenant).map((key) => [key, { ...integer, ...more }]),
      ...columns.map(([, own, referring = own], i) => [
        `${prefix}${i}`,
        { ...(prefix === 'key' ? own : referring), ...more },
      ]),
    ]);
  const modelClass = (table, statics) => Object.assign(class extends SQL.Model {}, { table }, statics);
  const orderBy = [
    ['n', 'desc'],
    ['id', 'desc'],
  ];
  const link = { through: () => Link, from: keys('src'), to: keys('dst') };
  const Link = modelClass(`links ${name}`, {
    fields: { ...fields('src'), ...fields('dst'), hidden: { type: 'boolean' } },
    shown: SQL.scope({ hidden: false }),
  });
  const statics = {
    fields: {
      ...fields('key', { primaryKey: true }),
      ...fields('ref'),
      id: integer,
      team: integer,
      n: integer,
      label: text,
    },
    shown: SQL.scope({
      get id() {
        return SQL.notIn([scoped.remainder, scoped.remainder + 6]);
      },
    }),
    relations: {
      parent: SQL.belongsTo(() => Node, keys('ref')),
      children: SQL.hasMany(() => Node, keys('ref')),
      siblings: SQL.hasMany(() => Node, keys('ref'), keys('ref')),
      mates: SQL.hasMany(() => Node, [...tenant, 'team'], [...tenant, 'team']),
      linked: SQL.manyToMany(() => Node, link),
      child: SQL.hasOne(() => Node, keys('ref')),
      teamChildren: SQL.hasMany(() => Node, keys('ref'), {
        where: { team: SQL.valueNotNull },
        orderBy,
        unscoped: 'shown',
      }),
      best: SQL.hasOne(() => Node, keys('ref'), { orderBy }),
      boss: SQL.belongsTo(() => Node, keys('ref'), { when: { team: 1 } }),
      linkedChildren: SQL.hasMany(() => Node, { through: ['linked', 'children'] }),
      matesBest: SQL.hasMany(() => Node, { through: ['mates', 'best'] }),
      bossLinks: SQL.hasMany(() => Node, { through: ['boss', 'linked'] }),
      bestFar: SQL.hasOne(() => Node, { through: ['linkedChildren'], orderBy }),
      bestFarMates: SQL.hasMany(() => Node, { through: ['bestFar', 'mates'] }),
      twins: SQL.hasMany(() => Twin, keys('ref')),
      rankedLinks: SQL.manyToMany(() => Node, { ...link, orderBy }),
      rankedMates: SQL.hasMany(() => Node, { through: ['rankedLinks', 'mates'] }),
      rankedFar: SQL.hasMany(() => Node, { through: ['rankedMates', 'rankedLinks'] }),
      matesRanked: SQL.hasMany(() => Node, { through: ['mates', 'rankedLinks'] }),
      bestBySql: SQL.hasOne(() => Node, keys('ref'), {
        orderBy: [[SQL.sql`abs(${SQL.sql.id(`nodes ${name}`)}.n)`, 'desc'], orderBy[1]],
      }),
    },
  };
  const [Node, Twin] = [modelClass(`nodes ${name}`, statics), modelClass(`twins ${name}`, statics)];
  return Node;
}
