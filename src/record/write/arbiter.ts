// The `target` of an upsert, which names the unique index that decides what conflicts.
import { toList } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { compose, type Sql } from '../../sql/compose.js';
import { fragmentClause } from '../../sql/embed.js';
import { Fragment } from '../../sql/fragment.js';
import { tokenize } from '../../sql/lexer.js';
import { bareNamesIn, isCode, namesIn } from '../../sql/statements.js';
import { withEquality } from '../../where/operands.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';

/** How to find a stored row from the values of some fields. */
export interface Match {
  readonly fields: readonly Field[];
  /** A select list over a row of those values, which has the name of the table. It becomes `pgrecord_wanted`. */
  readonly wanted: readonly Sql[];
  /** The tests of a stored row beside `pgrecord_wanted`. */
  readonly tests: readonly Sql[];
}

export interface Arbiter {
  /** What follows ON CONFLICT. */
  readonly sql: Sql;
  /** The fields that say which stored row is meant. For a fragment, those that it names, or else the key. */
  readonly fields: readonly Field[];
  /** Two rows with the same values in these fields are one row. Empty if no such fields are known. */
  readonly identity: readonly Field[];
  /** Finds the stored row that a new row conflicts with. Undefined if only the server can tell. */
  readonly match: Match | undefined;
}

function matchBy(fields: readonly Field[], values: readonly Sql[], isNullEqual = false): Match {
  const wanted = values.map((sql, i) => compose`${sql} AS pgrecord_value_${String(i)}`);
  const tests = values.map((sql, i) => {
    const other = `pgrecord_wanted.pgrecord_value_${i}`;
    return isNullEqual
      ? compose`(${sql} = ${other} OR ${sql} IS NULL AND ${other} IS NULL)`
      : compose`${sql} = ${other}`;
  });
  return { fields, wanted, tests };
}

export function matchOf({ ownName }: Table, fields: readonly Field[], isNullEqual = false): Match {
  return matchBy(
    fields,
    fields.map((field) => withEquality(field, `${ownName}.${field.sql}`)),
    isNullEqual,
  );
}

/** Takes `(a, lower(b)) WHERE c` apart. Undefined for any other form, such as a constraint's name. */
function parseIndex(text: string): { elements: string[]; predicate: string } | undefined {
  const [first, ...tokens] = [...tokenize(text)].filter(isCode);
  if (first?.text !== '(') return undefined;
  const elements = [];
  let [depth, start] = [0, 0];
  for (const [i, token] of tokens.entries()) {
    depth += token.text === '(' ? 1 : token.text === ')' ? -1 : 0;
    if (depth > 0 || (depth === 0 && token.text !== ',')) continue;
    // An element that is neither a column nor a call ends in a collation or an operator class, which is not parsed.
    if (i - start !== 1 && tokens[i - 1]?.text !== ')') return undefined;
    elements.push(text.slice(tokens[start].start, token.start));
    start = i + 1;
    if (depth < 0) return { elements, predicate: tokens[i + 2] ? text.slice(tokens[i + 2].start) : '' };
  }
  return undefined;
}

function ofFragment(table: Table, fragment: Fragment): Arbiter {
  const { text, values } = fragment;
  const names = namesIn(text.split(/\bwhere\b/i)[0]);
  const named = table.fields.filter(({ columnName }) => names.includes(columnName));
  const index = named.length > 0 && values.length === 0 ? parseIndex(text) : undefined;
  const isKnown = index?.elements.flatMap(bareNamesIn).every((name) => table.keysByColumn.has(name));
  let match = isKnown ? matchBy(named, index!.elements) : undefined;
  if (match && index!.predicate) match = { ...match, tests: [...match.tests, `(${index!.predicate}\n)`] };
  const identity = table.key.length === 0 && index?.predicate === '' && match ? named : table.key;
  return { sql: fragmentClause(fragment), fields: named.length > 0 ? named : table.key, identity, match };
}

export function arbiterOf(table: Table, target: unknown): Arbiter {
  if (target instanceof Fragment) return ofFragment(table, target);
  const fields =
    target === undefined
      ? table.requireKey('onConflict without a target')
      : toList(target).map((key) => table.field(key));
  if (fields.length === 0)
    throw new UsageError(`${table.name}: the target of onConflict is empty. Name the fields of a unique index.`);
  return {
    sql: `(${fields.map(({ sql }) => sql).join(', ')})`,
    fields,
    identity: table.key.length > 0 ? table.key : fields,
    match: matchOf(table, fields),
  };
}
