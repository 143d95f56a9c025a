// Each request as an include, and as separate finds that give the same rows.
import SQL from '../../dist/index.cjs';
import { Child, Link, Parent } from './tables.js';

/** Every child meets it, and the planner expects almost none to. */
const misjudged = { doc: SQL.and(SQL.jsonPath('a', 1), SQL.jsonPath('b', 2)) };

/** The first `count` parents, of which the planner expects one. */
function findParents(count, options) {
  if (count === 1) return Parent.findByPk(1, options).then((parent) => [parent]);
  const where = [{ id: SQL.lessEqual(count) }, SQL.sql`id * 0 = 0 AND id % 1 = 0`];
  return Parent.find(where, options);
}

function groupBy(rows, key) {
  const groups = new Map();
  for (const row of rows) (groups.get(row[key]) ?? groups.set(row[key], []).get(row[key])).push(row);
  return groups;
}

const pluck = (rows, key) => [...new Set(rows.map((row) => row[key]))];

function children({ where = {}, orderBy, limit, include } = {}) {
  return {
    key: 'children',
    options: { where, orderBy, limit, include },
    async separately(parents) {
      const found = await Child.find([{ parentId: pluck(parents, 'id') }, where], { orderBy });
      if (include) await Parent.find({ id: pluck(found, 'parentId') });
      const groups = groupBy(found, 'parentId');
      return parents.map(({ id }) => (groups.get(id) ?? []).slice(0, limit));
    },
  };
}

function favorite(where = {}) {
  return {
    key: 'favorite',
    options: { where },
    async separately(parents) {
      const groups = groupBy(await Child.find([{ id: pluck(parents, 'childId') }, where]), 'id');
      return parents.map(({ childId }) => groups.get(childId) ?? []);
    },
  };
}

function linked({ where = {}, limit } = {}) {
  return {
    key: 'linked',
    options: { where, limit },
    async separately(parents) {
      const links = await Link.find({ parentId: pluck(parents, 'id') }, { orderBy: 'childId' });
      const byId = groupBy(await Child.find([{ id: pluck(links, 'childId') }, where]), 'id');
      const groups = groupBy(links, 'parentId');
      return parents.map(({ id }) =>
        (groups.get(id) ?? []).flatMap(({ childId }) => byId.get(childId)).slice(0, limit),
      );
    },
  };
}

export const REQUESTS = {
  hasMany: children(),
  'hasMany, misjudged condition': children({ where: misjudged }),
  'hasMany, limit': children({ limit: 3 }),
  'hasMany, limit and order': children({ limit: 3, orderBy: [['rank', 'desc']] }),
  'hasMany, limit and misjudged condition': children({ limit: 3, where: misjudged }),
  'hasMany, then belongsTo': children({ include: { parent: true } }),
  belongsTo: favorite(),
  'belongsTo, misjudged condition': favorite(misjudged),
  manyToMany: linked(),
  'manyToMany, limit and misjudged condition': linked({ limit: 3, where: misjudged }),
};

/** Both give the ids of the related rows of each parent. */
export function waysOf({ key, options, separately }, count) {
  const ids = (lists) => lists.map((list) => list.map(({ id }) => id).join()).join(';');
  return {
    include: async () => {
      const parents = await findParents(count, { include: { [key]: options } });
      return ids(parents.map((parent) => [parent[key] ?? []].flat()));
    },
    separate: async () => ids(await separately(await findParents(count))),
  };
}
