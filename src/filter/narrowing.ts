// The application's own includes on the query of a filter. They narrow what the rules and the request allow.
import { type PlainObject, toList } from '../checks.js';
import { UsageError } from '../errors.js';
import type { AnyFindOptions } from '../record/query/options.js';
import type { Rules } from './rules.js';
import { boundsOf } from './selection.js';

type IncludeOptions = AnyFindOptions & { where?: unknown };

/** The columns that both name. If the request named none of them, they are the application's. */
function narrowReturns(label: string, select: Rules['select'], before: unknown, wanted: unknown): unknown {
  if (!select || wanted === undefined) return wanted ?? before;
  const named = (toList(wanted) as readonly string[]).map((key) => {
    if (select.has(key)) return select.get(key)!;
    throw new UsageError(`The filter does not select ${key} of ${label}, and an include can only narrow that.`);
  });
  const common = named.filter((one) => toList(before).includes(one));
  const kept = common.length > 0 ? common : named;
  return typeof wanted === 'string' ? kept[0] : kept;
}

function narrowOne(label: string, rules: Rules, before: IncludeOptions, added: IncludeOptions): IncludeOptions {
  const widening = added.unscoped !== undefined ? 'unscoped' : rules.select && added.computed ? 'computed' : undefined;
  if (widening)
    throw new UsageError(
      `An include on the query of a filter can only narrow ${label}, and ${widening} would widen it.`,
    );
  const limits = [before.limit, added.limit].filter((limit) => typeof limit === 'number');
  const conditions = [before, added].flatMap((options) => ('where' in options ? [options.where] : []));
  return {
    ...before,
    ...added,
    ...(conditions.length > 0 && { where: conditions }),
    limit: limits.length > 0 ? Math.min(...limits) : undefined,
    returns: narrowReturns(label, rules.select, before.returns, added.returns),
    include: added.include ? narrowIncludes(rules, before.include, added.include as PlainObject) : before.include,
  };
}

/** A relation that the rules do not let a request include is the application's alone. */
export function narrowIncludes(rules: Rules, before: unknown, added: PlainObject): PlainObject {
  const all: PlainObject = { ...(before as PlainObject | undefined) };
  for (const [key, wanted] of Object.entries(added)) {
    const related = rules.relations.get(key);
    if (!wanted || !related?.includable) all[key] = wanted;
    else {
      const { label } = rules.table.relation(key)!;
      all[key] = narrowOne(label, related, all[key] || boundsOf(rules, key), wanted === true ? {} : wanted);
    }
  }
  return all;
}
