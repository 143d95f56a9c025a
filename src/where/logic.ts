import { checkArity, isPlainObject } from '../checks.js';
import { WhereParserError } from '../errors.js';
import { compose, type Sql } from '../sql/compose.js';
import { fragmentValue } from '../sql/embed.js';
import { Fragment } from '../sql/fragment.js';
import { argument } from './comparisons.js';
import { deeper, type Namespace } from './expression.js';
import { Junction, Predicate, RelationTest, Subquery } from './nodes.js';

// Written where a condition is expected, these take that type as `Expected` and check their arguments against it,
// stray keys included. Written anywhere else they remember what they were `Given`, to be checked on use.
type Item<Expected, Given> = [Expected] extends [never]
  ? [Given] extends [never]
    ? unknown
    : Given
  : NoInfer<Expected>;
type Items<Expected, Given extends readonly unknown[]> = [Expected] extends [never] ? Given : NoInfer<Expected>[];
type Unchecked<Expected, Given> = NoInfer<[Expected] extends [never] ? Given : AnyKeysOnly<Expected, Given>>;
/** In an include any key is expected at first, since its computed values are not known yet. */
type AnyKeysOnly<Expected, Given> = Expected extends unknown ? (string extends keyof Expected ? Given : never) : never;

// The first signature of `and`, `or` and `not` matches no call. The compiler checks a generic function that can return
// a function after the arguments beside it, and by then it knows the computed values that the options declare.

/** The one operand of a call, which `{ bind: false }` may follow. */
function soleArgument(args: unknown[], call: string): unknown {
  const [first, second, ...rest] = args;
  const isOptions = isPlainObject(second) && Object.keys(second).join() === 'bind';
  checkArity(isOptions ? [first, undefined, ...rest] : args, 1, call);
  return isOptions ? argument(first, second) : first;
}

export function and<T>(this: never): () => T;
/** All of the conditions, or under a field, all of the comparisons. */
export function and<Expected = never, const Given extends readonly unknown[] = unknown[]>(
  ...items: Items<Expected, Given>
): Junction<Expected, Unchecked<Expected, Given[number]>>;
export function and(...items: unknown[]): unknown {
  return new Junction('AND', items);
}

export function or<T>(this: never): () => T;
/** Any of the conditions, or under a field, any of the values and comparisons. With none, it matches nothing. */
export function or<Expected = never, const Given extends readonly unknown[] = unknown[]>(
  ...items: Items<Expected, Given>
): Junction<Expected, Unchecked<Expected, Given[number]>>;
export function or(...items: unknown[]): unknown {
  return new Junction('OR', items);
}

export function not<T>(this: never): () => T;
/** SQL's NOT: a row for which the condition is NULL matches neither it nor its negation. */
export function not(sql: string, options: { bind: false }): Junction<never>;
export function not<Expected = never, const Given = never>(
  where: Item<Expected, Given>,
): Junction<Expected, Unchecked<Expected, Given>>;
export function not(...args: unknown[]): unknown {
  return new Junction('NOT', [soleArgument(args, 'SQL.not')]);
}

/** Under a relation's key: some related row meets `where`. */
export function some<Expected = never, const Given = never>(
  ...where: [where?: Item<Expected, Given>]
): RelationTest<Expected, Unchecked<Expected, Given>> {
  checkArity(where, 1, 'SQL.some');
  return new RelationTest(true, where);
}

/** Under a relation's key: no related row meets `where`. */
export function none<Expected = never, const Given = never>(
  ...where: [where?: Item<Expected, Given>]
): RelationTest<Expected, Unchecked<Expected, Given>> {
  checkArity(where, 1, 'SQL.none');
  return new RelationTest(false, where);
}

/** Matches every row, for the calls that refuse an empty condition. */
export const everyRow = new Predicate(() => ['TRUE']);

function existsSql(query: unknown, names: Namespace): Sql {
  if (query instanceof Subquery) return compose`EXISTS ${query.toSubquery(deeper(names), 'exists')}`;
  if (query instanceof Fragment) return compose`EXISTS ${fragmentValue(query, undefined, names)}`;
  throw new WhereParserError('SQL.exists and SQL.notExists take a query or a fragment.');
}

/** The query has a row. This is a condition of its own, not one for a field. */
export function exists(sql: string, options: { bind: false }): Predicate;
export function exists(query: Subquery | Fragment): Predicate;
export function exists(...args: unknown[]): Predicate {
  const query = soleArgument(args, 'SQL.exists');
  return new Predicate((names) => [existsSql(query, names)]);
}

/** The query has no row. */
export function notExists(sql: string, options: { bind: false }): Predicate;
export function notExists(query: Subquery | Fragment): Predicate;
export function notExists(...args: unknown[]): Predicate {
  const query = soleArgument(args, 'SQL.notExists');
  return new Predicate((names) => [compose`NOT ${existsSql(query, names)}`]);
}
