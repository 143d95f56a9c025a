// Random finds against a plain model of the tables, for every type of key.
import fc from 'fast-check';
import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { collect, range } from '../../support/async.js';
import { json, modelClass } from '../../support/blog.js';
import { useDatabase } from '../../support/database.js';
import { KEY_SCHEMA, KEY_TYPES } from '../../support/key-types.js';

const db = useDatabase(KEY_SCHEMA);

// The model. A node refers to a parent, which may be missing, and links refer to two nodes and may be repeated.
const COUNT = 12;
const LABELS = ['', ' ', 'NULL', 'a,b', '"', '""', '\\', '(x)', 'é\n😀', null];
const small = fc.option(fc.integer({ min: 0, max: 3 }));
const [nodes] = fc
  .sample(
    fc.array(fc.record({ ref: fc.option(fc.nat(5)), team: small, n: small }), { minLength: COUNT, maxLength: COUNT }),
    { seed: 4 },
  )
  .map((list) => list.map((node, id) => ({ ...node, id, label: LABELS[id % LABELS.length] })));
nodes[7].ref = COUNT;
const links = [...fc.sample(fc.tuple(fc.nat(8), fc.nat(COUNT)), { seed: 2, numRuns: 24 }), [0, 1], [0, 1]];

// A scope hides two nodes, and another the links to a third.
const seen = (isLifted) => nodes.filter(({ id }) => isLifted || id % 6 !== 4);
const byN = (rows) => rows.toSorted((a, b) => (b.n ?? 9) - (a.n ?? 9) || b.id - a.id);
const through = (first, second) => (node, all) =>
  all.filter((row) =>
    RELATIONS[first].rowsOf(node, seen(false)).some((between) => RELATIONS[second].rowsOf(between, all).includes(row)),
  );

/** `rowsOf` chooses among `all`, the nodes that the call can see. */
const RELATIONS = {
  parent: { many: false, rowsOf: (node, all) => all.filter(({ id }) => id === node.ref) },
  children: { many: true, rowsOf: (node, all) => all.filter(({ ref }) => ref === node.id) },
  siblings: { many: true, rowsOf: (node, all) => all.filter(({ ref }) => ref !== null && ref === node.ref) },
  mates: { many: true, rowsOf: (node, all) => all.filter(({ team }) => team !== null && team === node.team) },
  linked: {
    many: true,
    rowsOf: (node, all) => all.filter(({ id }) => links.some(([a, b]) => a === node.id && b === id && b !== 3)),
  },
  child: { many: false, needsOrder: true, rowsOf: (node, all) => all.filter(({ ref }) => ref === node.id) },
  teamChildren: {
    many: true,
    rowsOf: (node) => byN(nodes.filter(({ ref, team }) => ref === node.id && team !== null)),
  },
  best: { many: false, picks: true, rowsOf: (node, all) => byN(RELATIONS.children.rowsOf(node, all)).slice(0, 1) },
  boss: { many: false, rowsOf: (node, all) => (node.team === 1 ? RELATIONS.parent.rowsOf(node, all) : []) },
  linkedChildren: { many: true, rowsOf: through('linked', 'children') },
  matesBest: { many: true, rowsOf: through('mates', 'best') },
  bossLinks: { many: true, rowsOf: through('boss', 'linked') },
  bestFar: {
    many: false,
    picks: true,
    rowsOf: (node, all) => byN(RELATIONS.linkedChildren.rowsOf(node, all)).slice(0, 1),
  },
  bestFarMates: { many: true, rowsOf: through('bestFar', 'mates') },
};
const rowsOf = (key, node, isLifted = false) => RELATIONS[key].rowsOf(node, seen(isLifted));

/** The tables and classes for one type of key. */
async function setUp(name, { columns, values, others }) {
  const [table, linkTable] = [`nodes ${name}`, `links ${name}`];
  const keys = (prefix) => columns.map((_, i) => `${prefix}${i}`);
  const declare = (prefix) => columns.map(([type], i) => `${prefix}${i} ${type}`);
  const fields = (prefix, more = {}) =>
    Object.fromEntries(columns.map(([, options], i) => [`${prefix}${i}`, { ...options, ...more }]));
  const refer = (id) => (id === null ? columns.map(() => 'NULL') : others(id));
  const literal = (label) => (label === null ? 'NULL' : `'${label}'`);
  await db.observe(`
    CREATE TABLE "${table}" (${declare('key')}, ${declare('ref')}, id int, team int, n int, label text, PRIMARY KEY (${keys('key')}));
    CREATE TABLE "${linkTable}" (${declare('src')}, ${declare('dst')}, hidden boolean);
    INSERT INTO "${table}" VALUES ${nodes.toReversed().map(({ id, ref, team, n, label }) => `(${values(id)}, ${refer(ref)}, ${id}, ${team}, ${n}, ${literal(label)})`)};
    INSERT INTO "${linkTable}" VALUES ${links.map(([a, b]) => `(${refer(a)}, ${refer(b)}, ${b === 3})`)}`);
  const [integer, text] = [{ type: 'integer' }, { type: 'text' }];
  const orderBy = [
    ['n', 'desc'],
    ['id', 'desc'],
  ];
  const Link = modelClass(
    linkTable,
    { ...fields('src'), ...fields('dst'), hidden: { type: 'boolean' } },
    { shown: SQL.scope({ hidden: false }) },
  );
  const Node = modelClass(
    table,
    { ...fields('key', { primaryKey: true }), ...fields('ref'), id: integer, team: integer, n: integer, label: text },
    {
      shown: SQL.scope(() => ({ id: SQL.notIn([4, 10]) })),
      relations: {
        parent: SQL.belongsTo(() => Node, keys('ref')),
        children: SQL.hasMany(() => Node, keys('ref')),
        siblings: SQL.hasMany(() => Node, keys('ref'), keys('ref')),
        mates: SQL.hasMany(() => Node, 'team', 'team'),
        linked: SQL.manyToMany(() => Node, { through: () => Link, from: keys('src'), to: keys('dst') }),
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
      },
    },
  );
  return { Node, addIndex: () => db.observe(`CREATE INDEX ON "${table}" (${keys('ref')})`) };
}

// Each generated piece pairs what pgrecord is given with a function that does the same in the model.
const number = fc.integer({ min: 0, max: 3 });
const relation = fc.constantFrom(...Object.keys(RELATIONS));
const { condition } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 2 },
    fc.constant([{}, () => true]),
    small.map((v) => [{ n: v }, ({ n }) => n === v]),
    number.map((v) => [{ team: SQL.greaterEqual(v) }, ({ team }) => team !== null && team >= v]),
    number.map((v) => [SQL.sql`id % 4 <> ${v}`, ({ id }) => id % 4 !== v]),
    fc
      .tuple(tie('condition'), tie('condition'))
      .map(([a, b]) => [SQL.or(a[0], b[0]), (node) => a[1](node) || b[1](node)]),
    fc
      .tuple(relation, fc.boolean(), tie('condition'))
      .map(([key, wanted, [where, holds]]) => [
        { [key]: wanted ? SQL.some(where) : SQL.none(where) },
        (node) => rowsOf(key, node).some(holds) === wanted,
      ]),
  ),
}));

const AGGREGATES = [
  [SQL.count(), (values) => values.length],
  [SQL.sum('id'), (values) => (values.length > 0 ? values.reduce((a, b) => a + b) : null)],
  [SQL.max('id'), (values) => (values.length > 0 ? Math.max(...values) : null)],
];
const computedValue = fc.oneof(
  fc
    .tuple(
      fc.constantFrom('children', 'linked', 'mates', 'teamChildren', 'linkedChildren', 'matesBest', 'best'),
      fc.constantFrom(...AGGREGATES),
      fc.option(condition, { freq: 2 }),
      fc.boolean(),
    )
    .map(([over, [value, combine], filter, isLifted]) => [
      { over, value, ...(filter && { where: filter[0] }), unscoped: isLifted ? 'shown' : undefined },
      (node) =>
        combine(
          rowsOf(over, node, isLifted)
            .filter(filter?.[1] ?? (() => true))
            .map(({ id }) => id),
        ),
    ]),
  fc
    .constantFrom('parent', 'boss', 'best', 'bestFar')
    .map((over) => [{ over, value: 'id' }, (node) => rowsOf(over, node)[0]?.id ?? null]),
  condition.map(([where, holds]) => [{ test: where }, holds]),
  number.map((v) => [{ type: 'integer', sql: SQL.sql`n * ${v}` }, ({ n }) => (n === null ? null : n * v)]),
);

const term = fc.tuple(fc.constantFrom('n', 'team', 'a'), fc.constantFrom('asc', 'desc'));
const { find } = fc.letrec((tie) => ({
  find: fc.record({
    where: condition,
    computed: fc.option(fc.record({ a: computedValue, b: computedValue }), { freq: 2 }),
    terms: fc.option(fc.uniqueArray(term, { maxLength: 2, selector: ([key]) => key }), { freq: 2 }),
    limit: fc.option(number, { freq: 2, nil: undefined }),
    isPlain: fc.boolean(),
    isLifted: fc.boolean(),
    include: fc.oneof(
      { maxDepth: 3 },
      fc.constant([]),
      fc.uniqueArray(fc.tuple(relation, tie('find')), { minLength: 1, maxLength: 2, selector: ([key]) => key }),
    ),
  }),
}));

/** The terms of the order, made total; `null` for the default order, which is the relation's or that of the ids. */
function termsOf({ terms, computed }, key) {
  if (RELATIONS[key]?.picks) return null;
  const given = terms ?? (RELATIONS[key]?.needsOrder ? [] : null);
  return given && [...given.filter(([by]) => by !== 'a' || computed), ['id', 'asc']];
}

/** An include without the option is planned in another way than one with an empty condition. */
const whereOf = ({ where: [where] }) =>
  where.constructor === Object && Object.keys(where).length === 0 ? {} : { where };

function optionsOf(spec, key?) {
  const { computed, limit, isPlain, isLifted, include } = spec;
  const isOne = key && !RELATIONS[key].many;
  return {
    computed: computed ? { a: computed.a[0], b: computed.b[0] } : undefined,
    orderBy: termsOf(spec, key) ?? undefined,
    unscoped: isLifted ? 'shown' : undefined,
    limit: isOne ? undefined : limit,
    returns: isPlain ? ['id', 'label', ...(computed ? ['a', 'b'] : [])] : undefined,
    include: Object.fromEntries(
      include.map(([name, inner]) => [name, { ...whereOf(inner), ...optionsOf(inner, name) }]),
    ),
  };
}

/** What the find should give among `candidates`, before its limit. */
function expected(spec, candidates, key?) {
  const { where, computed, include } = spec;
  const rows = candidates
    .filter(where[1])
    .map((node) => ({ ...node, a: computed?.a[1](node), b: computed?.b[1](node) }));
  for (const [by, direction] of (termsOf(spec, key) ?? []).toReversed()) {
    const rank = (row) => Number(row[by] ?? 1e9) * (direction === 'asc' ? 1 : -1);
    rows.sort((x, y) => rank(x) - rank(y));
  }
  return rows.map((row) => {
    const related = include.map(([name, inner]) => {
      const found = expected(inner, rowsOf(name, row, inner.isLifted), name);
      return [name, RELATIONS[name].many ? found.slice(0, inner.limit) : (found[0] ?? null)];
    });
    return { id: row.id, label: row.label, a: row.a, b: row.b, ...Object.fromEntries(related) };
  });
}

/** The parts of a result that the model knows. */
function shown(result) {
  if (result === null || Array.isArray(result)) return result && result.map(shown);
  const related = Object.keys(RELATIONS).flatMap((key) => (key in result ? [[key, shown(result[key])]] : []));
  return { id: result.id, label: result.label, a: result.a, b: result.b, ...Object.fromEntries(related) };
}

async function allPages(Node, where, options) {
  const rows = [];
  let after = null;
  do {
    const page = await Node.paginate(where, { ...options, limit: 5, after });
    rows.push(...page.rows);
    after = page.next;
  } while (after);
  return rows;
}

/** Each gives what it found, and what that should be. */
const WAYS = {
  async find(Node, spec, offset) {
    const found = await Node.find(spec.where[0], { ...optionsOf(spec), offset });
    return [found, expected(spec, seen(spec.isLifted)).slice(offset).slice(0, spec.limit)];
  },
  async findOne(Node, spec, id) {
    const { limit, ...options } = optionsOf(spec);
    return [
      await Node.findOne([{ id }, spec.where[0]], options),
      expected(
        spec,
        seen(spec.isLifted).filter((node) => node.id === id),
      )[0] ?? null,
    ];
  },
  async stream(Node, spec) {
    const found = await collect(Node.find(spec.where[0], { ...optionsOf(spec), stream: true, batchSize: 5 }));
    return [found, expected(spec, seen(spec.isLifted)).slice(0, spec.limit)];
  },
  async lock(Node, spec) {
    const found = await SQL.transaction(() => Node.find(spec.where[0], { ...optionsOf(spec), lock: 'share' }));
    return [found, expected(spec, seen(spec.isLifted)).slice(0, spec.limit)];
  },
  paginate: async (Node, spec) => [
    await allPages(Node, spec.where[0], optionsOf(spec)),
    expected(spec, seen(spec.isLifted)),
  ],
  async restored(Node, { include }, count) {
    const records = (await Node.find({}, { limit: 1 + 3 * count })).map((node) => new Node().restore(json(node)));
    const spec = { where: [{}, () => true], include };
    return [await Node.include(records, optionsOf(spec).include), expected(spec, seen(false)).slice(0, 1 + 3 * count)];
  },
};

test.each(Object.entries(KEY_TYPES))('random finds agree with the model, with a key of %s', async (name, type) => {
  const { Node, addIndex } = await setUp(name, type);
  const property = fc.asyncProperty(fc.constantFrom(...Object.keys(WAYS)), find, number, async (way, spec, count) => {
    const [found, wanted] = await WAYS[way](Node, spec, count);
    expect(shown(found)).toEqual(wanted);
  });
  for (const round of range(2)) {
    await fc.assert(property, {
      seed: 100 * name.length + name.charCodeAt(1) + round,
      numRuns: 20,
      endOnFailure: true,
    });
    await addIndex();
  }
});
