// How the rows of a find and of its includes become results.
import type { PlainObject } from '../../checks.js';
import type { ServerRow } from '../../connection/driver/rows.js';
import { MultipleRowsError } from '../../errors.js';
import type { Find, Include } from '../query/options.js';
import type { Behaviour } from '../table/behaviour.js';
import { type Reader, readerOf } from './results.js';

export interface Layout {
  readonly read: Reader;
  /** Present if the results are models. */
  readonly behaviour: Behaviour | undefined;
  readonly includes: readonly IncludeLayout[];
}

export interface IncludeLayout extends Layout {
  readonly include: Include;
}

export function layoutOf(find: Find): Layout {
  return {
    read: readerOf(find),
    behaviour: find.output === 'record' ? find.table.behaviour : undefined,
    includes: find.includes.map((include) => ({ ...layoutOf(include.find), include })),
  };
}

/** Gives a result of `layout` the rows of one of its includes. */
export function attach({ behaviour }: Layout, result: unknown, include: Include, related: unknown[]): void {
  const { many, label } = include.join;
  if (!many && related.length > 1)
    throw new MultipleRowsError(`${label} matches several rows for one record. Add orderBy to pick one.`);
  (result as PlainObject)[include.key] = many ? related : (related[0] ?? null);
  behaviour?.included(result as object, include);
}

/** What a call does with the rows of its find. */
export interface Taker {
  /** Picks the leading rows that become results, such as a page without its look-ahead row. */
  readonly keep?: (rows: ServerRow[]) => ServerRow[];
  /** Gets the number of all rows that meet the condition, if the statement counts them. */
  readonly onCount?: (count: number) => void;
}
