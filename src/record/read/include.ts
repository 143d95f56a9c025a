// Loads the includes of results that are in hand.
import { fieldAt, fieldsOf, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/route/route.js';
import type { Statement } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { compose, type Sql } from '../../sql/compose.js';
import { sharedTenant } from '../query/fixed-keys.js';
import { keyList } from '../query/key-list.js';
import type { Find } from '../query/options.js';
import { planIncludes } from '../query/plan.js';
import type { IncludeQuery } from '../query/query.js';
import { parentColumnsIn } from '../query/reach.js';
import { canNest, nestedColumn } from '../query/render-nested.js';
import { renderSets } from '../query/render-sets.js';
import type { Field } from '../table/field.js';
import { layoutOf } from './layout.js';
import { fillNested, tooLongToNest } from './nested.js';
import { includesOnCitus } from './on-citus.js';
import { fillFromSets, partReader } from './sets.js';
import { outputOfFind, toStatement } from './statement.js';

const PARENTS = 'pgrecord_parents';

export type Run = <T>(statement: Statement<T>) => Promise<{ rows: T[] }>;

/** The includes of a find, planned for parents that a statement of their own has found. */
export class LaterIncludes {
  /** The fields of the parents that the includes use. */
  readonly fields: readonly Field[];
  private readonly includes: readonly IncludeQuery[];

  /** @param tests Those that the parents pass. */
  constructor(
    private readonly find: Find,
    private readonly tests: readonly Sql[] = [],
  ) {
    this.includes = planIncludes(find, tests);
    const used = parentColumnsIn(this.includes, 0).map(({ field }) => this.ownField(field));
    this.fields = [...new Set([...find.includes.flatMap(({ join }) => join.from), ...used])];
  }

  /** The values of `fields` in rows that have the columns `selected`. */
  keysIn(selected: readonly object[], rows: readonly ServerRow[]): RawRow[] {
    const positions = this.fields.map((field) => selected.indexOf(field));
    return rows.map(fieldsOf).map((fields) => positions.map((at) => fields[at]));
  }

  /**
   * Gives the results their includes, in one statement.
   * @param keys For each result, the values of `fields` in text form.
   */
  async load(
    results: readonly unknown[],
    keys: readonly RawRow[],
    origin: Origin,
    run: Run,
    onCitus: boolean,
  ): Promise<void> {
    if (results.length === 0) return;
    const { find, fields } = this;
    const shared = sharedTenant(PARENTS, fields, keys);
    const planned = shared.length > 0 ? planIncludes(find, [...shared, ...this.tests]) : this.includes;
    const includes = onCitus ? includesOnCitus(planned, outputOfFind(find)) : planned;
    const usesParents = parentColumnsIn(includes).length > 0;
    const layout = layoutOf(find, !usesParents);
    const statementOf = (sql: Sql): Statement => ({
      ...toStatement(find.table, sql),
      output: outputOfFind(find),
      ...find.run,
    });
    if (usesParents || (!onCitus && canNest(includes, results.length))) {
      const names = fields.map((_, i) => `pgrecord_key_${i}`);
      const columnOf = (field: Field): string => `${PARENTS}.${names[fields.indexOf(this.ownField(field))]}`;
      const sql = compose`SELECT ${nestedColumn(includes, { columnOf })} FROM ${keyList(fields, keys, PARENTS, names)}`;
      const { rows } = await run({ ...statementOf(sql), read: (row) => fieldAt(row, 0)! });
      if (fillNested(layout, results, rows, origin)) return;
      if (usesParents) throw tooLongToNest(find.table);
    }
    const parents = {
      sql: compose`SELECT * FROM ${keyList(fields, keys, PARENTS)}`,
      isSingle: results.length === 1,
      onCitus,
    };
    const statement = {
      ...statementOf(renderSets(parents, includes)),
      read: partReader(layout, origin),
      endsWithRow: true,
    };
    fillFromSets(layout, results, (await run(statement)).rows);
  }

  /** The field may be that of another class of the same table. */
  private ownField({ columnName, label }: Field): Field {
    const { table } = this.find;
    const key = table.keysByColumn.get(columnName);
    if (key === undefined) throw new UsageError(`An include uses ${label}, which its parent ${table.name} lacks.`);
    return table.field(key);
  }
}
