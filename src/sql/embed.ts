// Puts an application's fragment into a statement.
import { UsageError } from '../errors.js';
import type { ColumnType } from '../types/column-types.js';
import { encodeUntyped } from '../types/untyped.js';
import { compose, markValues, Raw, Slot, type Sql, writeOut } from './compose.js';
import { expand, type Fragment, valueNow } from './fragment.js';
import { tokenize } from './lexer.js';

const ZONELESS: readonly unknown[] = ['timestamp', 'date', 'time'];

/**
 * The fragment as it is written, with its values encoded.
 * @param outer The namespace around it, for the queries that stand in it.
 */
export function fragmentSql(fragment: Fragment, outer?: object): Raw {
  let position = 0;
  const sql = expand(fragment, (value) => new Slot(encodeUntyped(value, ++position)), outer);
  return new Raw(markValues(sql, true));
}

/** Texts that have been found to be self-contained. */
const balanced = new Set<string>();
const MAX_BALANCED = 500;
const MAX_BALANCED_LENGTH = 1000;

/** The fragment as a part of a larger statement. It cannot reach into what follows it. */
export function fragmentClause(fragment: Fragment, outer?: object): Sql {
  const sql = fragmentSql(fragment, outer);
  const text = writeOut(sql, () => '$1');
  if (balanced.has(text)) return sql;
  let depth = 0;
  let last;
  for (last of tokenize(text)) {
    depth += last.text === '(' ? 1 : last.text === ')' ? -1 : 0;
    if (depth < 0) break;
  }
  if (depth !== 0 || last?.unterminated)
    throw new UsageError('Raw SQL has an unbalanced parenthesis, quote or comment.');
  if (last?.text.startsWith('--')) return [sql, '\n'];
  if (balanced.size >= MAX_BALANCED) balanced.clear();
  if (text.length <= MAX_BALANCED_LENGTH) balanced.add(text);
  return sql;
}

/** The fragment as one self-contained expression, to be stored in or compared with a column of `type`. */
export function fragmentValue(fragment: Fragment, type?: ColumnType, outer?: object): Sql {
  if (fragment !== valueNow) return compose`(${fragmentClause(fragment, outer)})`;
  const { now = 'now()' } = (outer ?? {}) as { now?: Sql };
  if (!ZONELESS.includes(type)) return now;
  return compose`(${now} AT TIME ZONE 'UTC')${type === 'timestamp' ? '' : `::${type}`}`;
}
