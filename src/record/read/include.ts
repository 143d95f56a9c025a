// Loads relations: in the statement of the rows themselves, or in one more for rows that have been found.
import type { PlainObject } from '../../checks.js';
import { afterNulls, lastField, type ServerRow } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/session/route.js';
import type { Statement } from '../../connection/statement/statement.js';
import { MultipleRowsError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { keyList } from '../table/keys.js';
import { type Branch, fitsBeside, includeSql, type PlannedInclude, tagOf } from './include-sql.js';
import { resultReader, storedText } from './results.js';
import { type FindPlan, outputOfPlan } from './select.js';

export type Runner = <T>(statement: Statement<T>) => Promise<{ rows: T[] }>;

/** A row of a relation, among those of the statement. */
class Tagged {
  constructor(
    readonly tag: string,
    readonly result: unknown,
  ) {}
}

/** A statement whose result has related rows too, and how to hand those to their parents. */
interface Including<T> {
  readonly statement: Statement<T | Tagged>;
  /** Parts the statement's own rows from the related ones. `attach` sets the relations on those that are kept. */
  sort(rows: (T | Tagged)[]): { own: T[]; attach(parents: readonly unknown[]): Left[] };
}

/** Rows whose relations did not fit into the statement. */
type Left = readonly [plan: FindPlan, rows: unknown[]];

function attach(
  plan: FindPlan,
  branches: readonly Branch[],
  parents: readonly object[],
  byTag: Map<string, unknown[]>,
): Left[] {
  return branches.flatMap((branch) => {
    const { key, join, below } = branch;
    const used = new Set<unknown[]>();
    for (const parent of parents) {
      const texts = join.from.map((field) => storedText(plan, parent, field));
      const group = (!texts.includes(null) && byTag.get(tagOf(branch, texts))) || [];
      if (!join.many && group.length > 1) {
        throw new MultipleRowsError(`${join.label} matches several rows for one record. Add orderBy to pick one.`);
      }
      (parent as PlainObject)[key] = !join.many ? (group[0] ?? null) : used.has(group) ? group.slice() : group;
      used.add(group);
      if (plan.output === 'record') plan.table.behaviour?.included(parent, branch.include);
    }
    if (branch.plan.includes.length === 0) return [];
    const children = [...used].flat() as object[];
    return below ? attach(branch.plan, below, children, byTag) : [[branch.plan, children] as const];
  });
}

function parseTag(tag: string, branches: readonly Branch[]): { tag: string; index: number; spelt: string } {
  const index = parseInt(tag) - 1;
  const branch = branches[index];
  if (branch.join.from.length === 1) return { tag, index, spelt: tag };
  // The server writes the same list with other escapes and spaces than JavaScript does.
  return { tag, index, spelt: tagOf(branch, JSON.parse(tag.slice(tag.indexOf(':') + 1)) as string[]) };
}

/** Adds the relations to `own`, the statement of the rows. Without a reader, those are left out of the result. */
export function including<T>(
  plan: FindPlan,
  includes: readonly PlannedInclude[],
  own: Statement<T>,
  origin: Origin,
): Including<T> {
  const parameters = new Parameters([...own.values!]);
  const { text, top, all } = includeSql(
    own.text,
    own.stablePlan === true,
    own.read ? plan.selected : [],
    includes,
    parameters,
  );
  const readers = all.map((branch) => resultReader(branch.plan, origin));
  let last: ReturnType<typeof parseTag> | undefined;
  function read(row: ServerRow): T | Tagged {
    const tag = lastField(row);
    if (tag === null) return own.read!(row);
    if (tag !== last?.tag) last = parseTag(tag, all);
    return new Tagged(last.spelt, readers[last.index](afterNulls(row, all[last.index].start)));
  }
  function sort(rows: (T | Tagged)[]): ReturnType<Including<T>['sort']> {
    const byTag = new Map<string, unknown[]>();
    const kept: T[] = [];
    let [tag, group] = ['', [] as unknown[]];
    for (const row of rows) {
      if (!(row instanceof Tagged)) kept.push(row);
      else {
        if (row.tag !== tag) group = byTag.get((tag = row.tag)) ?? byTag.set(tag, []).get(tag)!;
        group.push(row.result);
      }
    }
    return { own: kept, attach: (parents) => attach(plan, top, parents as object[], byTag) };
  }
  const outputs = [plan, ...all.map((branch) => branch.plan)].map(outputOfPlan);
  const output = { dates: outputs.some(({ dates }) => dates), floats: outputs.some(({ floats }) => floats) };
  const { values } = parameters;
  const guards = own.guards &&
    parameters.knownGuards() && [...own.guards, ...(values.length > own.values!.length ? parameters.guards : [])];
  const stablePlan = own.stablePlan && values.length === own.values!.length;
  return { statement: { ...own, text, values, read, output, guards, stablePlan, isLookup: false }, sort };
}

/** Loads the relations of rows that have been found, in one statement unless that would have too many columns. */
export async function loadIncludes(
  plan: FindPlan,
  parents: readonly unknown[],
  origin: Origin,
  run: Runner,
): Promise<void> {
  const { table, includes } = plan;
  for (const group of fitsBeside(0, includes) ? [includes] : includes.map((include) => [include])) {
    const fields = [...new Set(group.flatMap(({ join }) => join.from))];
    const keys = parents.map((parent) => fields.map((field) => storedText(plan, parent as object, field)));
    const parameters = new Parameters();
    const list = keyList(table, fields, keys, parameters);
    const text = `SELECT ${fields.map(({ sql }, i) => `${list.columns[i]} AS ${sql}`).join(', ')} FROM ${list.from}`;
    const own = { text, values: parameters.values, guards: [table.lookupSql], ...plan.run };
    // Built even with no parents, so that a mistake in the options does not wait for data to show.
    const loading = including(plan, group, own, origin);
    if (parents.length === 0) continue;
    for (const [inner, rows] of loading.sort((await run(loading.statement)).rows).attach(parents)) {
      await loadIncludes({ ...inner, run: plan.run }, rows, origin, run);
    }
  }
}
