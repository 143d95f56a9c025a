import { UsageError } from '../errors.js';
import type { Column } from '../types/column.js';
import { encodeUntyped, type Parameter } from '../types/untyped.js';
import { Fragment, render, valueNow } from './fragment.js';
import { tokenize } from './lexer.js';

/** The protocol counts a statement's parameters in 16 bits. */
export const MAX_PARAMETERS = 65_535;

const ZONELESS = new Set(['timestamp', 'date', 'time']);

/** Keeps raw SQL from reaching into what follows it. */
function contain(text: string): string {
  let depth = 0;
  let last;
  for (last of tokenize(text)) {
    depth += last.text === '(' ? 1 : last.text === ')' ? -1 : 0;
    if (depth < 0) break;
  }
  if (depth !== 0 || last?.unterminated)
    throw new UsageError('Raw SQL has an unbalanced parenthesis, quote or comment.');
  return last?.text.startsWith('--') ? `${text}\n` : text;
}

/** Collects the bound values of one statement. Each method returns the SQL that stands for its argument. */
export class Parameters {
  /** A value was bound inside raw SQL, where it may bear on the plan. */
  inFragment = false;

  /** A query of each table that the statement has conditions on; see `Statement.guards`. */
  readonly guards: string[] = [];

  constructor(readonly values: Parameter[] = []) {}

  /** Undefined if raw SQL has values too, which may be meant for any column. */
  knownGuards(): readonly string[] | undefined {
    return this.inFragment ? undefined : this.guards;
  }

  bind(value: Parameter): string {
    return `$${this.values.push(value)}`;
  }

  fragment(fragment: Fragment): string {
    return render(fragment, (value) => {
      this.inFragment = true;
      return this.bind(encodeUntyped(value, this.values.length + 1));
    });
  }

  /** A fragment as part of a larger statement. */
  clause(fragment: Fragment): string {
    return contain(this.fragment(fragment));
  }

  /** A fragment as one self-contained expression, to be stored in or compared with `column`. */
  expression(fragment: Fragment, column?: Column): string {
    if (fragment !== valueNow) return `(${this.clause(fragment)})`;
    if (!column || !ZONELESS.has(column.type)) return 'now()';
    return `(now() AT TIME ZONE 'UTC')${column.type === 'timestamp' ? '' : `::${column.type}`}`;
  }

  /** A value that is encoded already, or a fragment, for `column`. */
  encoded(column: Column, value: Parameter | Fragment): string {
    return value instanceof Fragment ? this.expression(value, column) : this.bind(value);
  }

  /** A plain value or a fragment, for `column`. */
  value(column: Column, value: unknown): string {
    return value instanceof Fragment ? this.expression(value, column) : this.bind(column.toParameter(value));
  }
}

/**
 * Gives a parameter the type of `sample`, without naming the type, where the server would not infer it. The planner
 * reduces this to the parameter alone.
 */
export function typedLike(sample: string, parameter: string): string {
  return `CASE WHEN false THEN ${sample} ELSE ${parameter} END`;
}

/** The array parameter typed as a list of the values of `column` in `table`, for `unnest`. */
export function columnArray(table: string, column: Column, parameter: string): string {
  return typedLike(`ARRAY(SELECT ${column.sql} FROM ${table})`, parameter);
}
