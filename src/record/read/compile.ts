// Plans a find, chooses the form of its includes, and renders it. All that comes of this can be kept for later calls.
import { FLOAT_SAMPLE, type Output } from '../../connection/statement/output.js';
import { compose, type Sql } from '../../sql/compose.js';
import { fixedFields } from '../query/fixed-keys.js';
import type { Find } from '../query/options.js';
import { planFind } from '../query/plan.js';
import type { Query } from '../query/query.js';
import { parentColumnsIn } from '../query/reach.js';
import type { Rows } from '../query/readings.js';
import { renderSelect } from '../query/render.js';
import { canNest, renderNested } from '../query/render-nested.js';
import { renderSets } from '../query/render-sets.js';
import { areUnique } from '../table/keys.js';
import type { Template, ToTemplate } from './cache.js';
import { type Layout, layoutOf } from './layout.js';
import { queryOnCitus } from './on-citus.js';
import { outputOfFind } from './statement.js';

/** What a call wants of a find. It follows from the method and the signature of its options. */
export interface Demand {
  /** The call refuses a second row. */
  readonly isOne?: boolean;
  /** The call wants the number of all rows that meet the condition too. */
  readonly isCounted?: boolean;
  /** The read has the form of `on-citus.ts`. Its plan is not kept. */
  readonly onCitus?: boolean;
}

export interface Compiled {
  /** The statement with its includes nested, or with none. Undefined if they cannot nest. */
  readonly nested: Template | undefined;
  /**
   * The statement with its includes by sets, which also serves where they turn out too long to nest.
   * Undefined if there are none, or if they use columns of their parents, and so have to be worked out for each.
   */
  readonly bySets: Template | (() => Template) | undefined;
  readonly layout: Layout;
  readonly output: Output;
  readonly hasFloatSample: boolean;
}

function renderCount(rows: Query): Sql {
  return renderSelect({
    ...rows,
    columns: [{ sql: 'count(*)' }],
    ranges: undefined,
    limit: undefined,
    offset: undefined,
  });
}

/** Each row ends with a mark and the count. For an empty page, one row has the count alone. */
function withCount(page: Sql, count: Sql): Sql {
  return compose`SELECT page.*, total.* FROM (${count}) AS total LEFT JOIN (${page}) AS page ON true`;
}

/** @param isKept The result may be kept, and so must not refer to the values of this call. */
export function compileFind(
  given: Find,
  rows: Rows,
  demand: Demand,
  isKept: boolean,
): (toTemplate: ToTemplate) => Compiled {
  const { onCitus = false } = demand;
  const find = demand.isOne
    ? { ...given, order: given.order ?? [], limit: rows.query.limit as number | undefined }
    : given;
  const output = outputOfFind(find);
  const query = onCitus ? queryOnCitus(planFind(find, rows), output) : planFind(find, rows);
  const { table, includes, tests } = query;
  const isSingle = demand.isOne === true || find.limit === 1;
  const most = isSingle || areUnique(table, [...fixedFields(tests).keys()]) ? 1 : (find.limit ?? Infinity);
  const count = demand.isCounted ? renderCount(rows.query) : undefined;
  const hasFloatSample = output.floats === true && demand.isOne === true;
  const usesParents = includes.length > 0 && parentColumnsIn(includes).length > 0;
  return (toTemplate) => {
    const renderBySets = (): Template =>
      toTemplate(renderSets({ sql: renderSelect(query), isSingle, shown: query, onCitus }, includes, count), []);
    let nested;
    if (includes.length === 0 || usesParents || (!onCitus && canNest(includes, most))) {
      const sql = renderNested(query, count ? ['true'] : hasFloatSample ? [FLOAT_SAMPLE] : []);
      nested = toTemplate(count ? withCount(sql, count) : sql, find.selected);
    }
    const bySets = includes.length === 0 || usesParents ? undefined : isKept ? renderBySets() : renderBySets;
    return { nested, bySets, layout: layoutOf(find, !usesParents), output, hasFloatSample };
  };
}
