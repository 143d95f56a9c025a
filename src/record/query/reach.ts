// Which rows a field in the application's SQL means.
import { UsageError } from '../../errors.js';
import { Marked, markedIn, type Sql } from '../../sql/compose.js';
import { quoteName } from '../../sql/names.js';
import type { Namespace } from '../../where/expression.js';
import type { Field } from '../table/field.js';
import type { IncludeQuery, Path } from './query.js';
import { renderSelect } from './render.js';

/** A column of a row that an include lies under. The form of the include has to provide it, under this name. */
export class ParentColumn extends Marked {
  readonly name: string;

  /** @param level That of the row, from 0 for the find itself. */
  constructor(
    readonly level: number,
    readonly field: Field,
  ) {
    const name = quoteName(`pgrecord_${field.columnName}`);
    super(`${parentAlias(level)}.${name}`);
    this.name = name;
  }
}

export const parentAlias = (level: number): string => `pgrecord_parent_${level}`;

export function columnInReach(field: Field, names: Namespace | undefined): Sql {
  const reach = names?.reach ?? [];
  const at = reach.findLastIndex(({ table }) => table === field.table.sql);
  const refusedIn = reach[at]?.refusedIn;
  if (refusedIn)
    throw new UsageError(`${field.label} cannot be used in ${refusedIn}. Give that condition or order in the call.`);
  const alias = at < 0 ? field.table.ownName : reach[at].alias;
  return alias === undefined ? new ParentColumn(at, field) : `${alias}.${field.sql}`;
}

function sqlOfPath({ hops, links }: Path): Sql {
  const picks = hops.map(({ picked }) => (picked ? [sqlOfPath(picked.path), renderSelect(picked.query)] : []));
  return [picks, links.map((link) => renderSelect(link))];
}

/** All the SQL of the includes and of those under them, to be searched and not sent. */
export function sqlOfIncludes(includes: readonly IncludeQuery[]): Sql {
  return includes.map(({ path, query }) => [sqlOfPath(path), renderSelect(query), sqlOfIncludes(query.includes)]);
}

/** The columns of their parents that the includes use, each once: those of one level, or of any. */
export function parentColumnsIn(includes: readonly IncludeQuery[], level?: number): ParentColumn[] {
  const all = markedIn(sqlOfIncludes(includes), ParentColumn).filter(
    (column) => (level ?? column.level) === column.level,
  );
  return [...new Map(all.map((column) => [column.sql, column])).values()];
}
