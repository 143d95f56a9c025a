// The plain model of the tables that random finds are held to.
import fc from 'fast-check';

// A node refers to a parent, which may be missing, and links refer to two nodes and may be repeated.
const COUNT = 12;
const LABELS = ['', ' ', 'NULL', 'a,b', '"', '""', '\\', '(x)', 'é\n😀', null];
export const small = fc.option(fc.integer({ min: 0, max: 3 }));
export const [nodes] = fc
  .sample(
    fc.array(fc.record({ ref: fc.option(fc.nat(5)), team: small, n: small }), { minLength: COUNT, maxLength: COUNT }),
    { seed: 4 },
  )
  .map((list) => list.map((node, id) => ({ ...node, id, label: LABELS[id % LABELS.length] })));
nodes[7].ref = COUNT;
export const links = [...fc.sample(fc.tuple(fc.nat(8), fc.nat(COUNT)), { seed: 2, numRuns: 24 }), [0, 1], [0, 1]];

/** A scope hides the two nodes with this remainder, and another the links to node 3. */
export const scoped = { remainder: 4 };
export const seen = (isLifted) => nodes.filter(({ id }) => isLifted || id % 6 !== scoped.remainder);
const byN = (rows) => rows.toSorted((a, b) => (b.n ?? 9) - (a.n ?? 9) || b.id - a.id);
const through = (first, second) => (node, all) =>
  all.filter((row) =>
    RELATIONS[first].rowsOf(node, seen(false)).some((between) => RELATIONS[second].rowsOf(between, all).includes(row)),
  );
const inOrderOf = (first, second) => (node, all) => [
  ...new Set(RELATIONS[first].rowsOf(node, seen(false)).flatMap((between) => RELATIONS[second].rowsOf(between, all))),
];

/** `rowsOf` chooses among `all`, the nodes that the call can see. The last release had `isMended` ones wrong. */
export const RELATIONS = {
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
  twins: { many: true, rowsOf: (node, all) => all.filter(({ ref }) => ref === node.id) },
  rankedLinks: { many: true, rowsOf: (node, all) => byN(RELATIONS.linked.rowsOf(node, all)) },
  rankedMates: { many: true, isMended: true, rowsOf: inOrderOf('rankedLinks', 'mates') },
  rankedFar: { many: true, isMended: true, rowsOf: inOrderOf('rankedMates', 'rankedLinks') },
  matesRanked: { many: true, isMended: true, rowsOf: inOrderOf('mates', 'rankedLinks') },
  bestBySql: { many: false, picks: true, isMended: true, rowsOf: (node, all) => RELATIONS.best.rowsOf(node, all) },
};
export const rowsOf = (key, node, isLifted = false) => RELATIONS[key].rowsOf(node, seen(isLifted));
