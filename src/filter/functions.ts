// The functions that a request can call, with their types.
import { compose, joined, type Sql } from '../sql/compose.js';
import { bounded, type Kind } from './operands.js';

interface Definition {
  /** The least and the most arguments. */
  readonly count: readonly [number, number];
  /** The kinds that each argument can have. With `same`, any one kind for them all. */
  readonly takes: readonly Kind[] | 'same';
  /** By default that of the arguments. */
  readonly gives?: Kind;
  render(sql: Sql[], kinds: Kind[]): Sql;
}

const MOST = 10;
const MAX_TEXT = 1_000_000;

/** Works `sql` out once, as `v`, and gives NULL unless `test` holds. */
const provided = (sql: Sql, test: string, result = 'v'): Sql =>
  compose`(SELECT ${result} FROM (SELECT ${sql} AS v OFFSET 0) pgrecord_value WHERE ${test})`;

const ofText = (name: string): Definition => ({
  count: [1, 1],
  takes: ['text'],
  render: ([text]) => compose`${name}(${text})`,
});
const among = (name: string): Definition => ({
  count: [1, MOST],
  takes: 'same',
  render: (all) => compose`${name}(${joined(all)})`,
});
const arithmetic = (operator: string, most = MOST): Definition => ({
  count: [2, most],
  takes: ['double'],
  render: (all) => all.reduce((left, right) => bounded(compose`${left} ${operator} ${right}`)),
});

export const FUNCTIONS = {
  upper: ofText('upper'),
  lower: ofText('lower'),
  length: { count: [1, 1], takes: ['text'], gives: 'double', render: ([text]) => compose`length(${text})::numeric` },
  concat: {
    count: [1, MOST],
    takes: ['text', 'double'],
    gives: 'text',
    render: (all) =>
      provided(
        compose`concat(${joined(all.map((one) => compose`left((${one})::text, ${String(MAX_TEXT + 1)})`))})`,
        `length(v) <= ${MAX_TEXT}`,
      ),
  },
  abs: { count: [1, 1], takes: ['double'], render: ([number]) => compose`abs(${number})` },
  sqrt: { count: [1, 1], takes: ['double'], render: ([number]) => provided(number, 'v >= 0', 'trim_scale(sqrt(v))') },
  add: arithmetic('+'),
  subtract: arithmetic('-', 2),
  multiply: arithmetic('*'),
  divide: {
    count: [2, 2],
    takes: ['double'],
    render: ([left, right]) => bounded(compose`trim_scale(${left} / NULLIF(${right}, 0))`),
  },
  year: {
    count: [1, 1],
    takes: ['timestamptz', 'timestamp', 'date'],
    gives: 'double',
    render: ([time], [kind]) =>
      bounded(compose`extract(year FROM (${time})${kind === 'timestamptz' ? " AT TIME ZONE 'UTC'" : ''})`),
  },
  coalesce: among('coalesce'),
  greatest: among('greatest'),
  least: among('least'),
} satisfies { [name: string]: Definition };

/** `cond` stands for `$cond`. */
export type FunctionName = keyof typeof FUNCTIONS | 'cond';

export const FUNCTION_NAMES = [...Object.keys(FUNCTIONS), 'cond'];

export function definitionOf(name: string): Definition {
  return FUNCTIONS[name as keyof typeof FUNCTIONS];
}
