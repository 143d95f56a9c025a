import { checkArity, checkOptions, kindOf } from '../checks.js';
import { InvalidValueError, UsageError } from '../errors.js';
import { byteaCodec, checkText } from '../types/text.js';
import { encodeUntyped, type Parameter } from '../types/untyped.js';
import { type Numbered, numbered, privateAs, Slot, type Sql, writeOut } from './compose.js';
import { tokenize } from './lexer.js';
import { quoteLiteral } from './names.js';

/** A bound value. It is an object so that a value used twice can be sent once. */
export class Bound {
  constructor(readonly value: unknown) {}
}

/** A field, or a query as it stood when it was put into a fragment. */
export interface EmbeddedQuery {
  /** Whether it is a private field, or selects one. */
  showsPrivate(): boolean;
  /** The column, or the query in parentheses. `outer` is the namespace around it, if pgrecord wrote the statement. */
  sqlIn(outer?: object): Sql;
}

/** The method under this key gives the `EmbeddedQuery` of a query. */
export const EMBED = Symbol('embed');

export type Part = string | Bound | Fragment | EmbeddedQuery;

export function isEmbeddable(value: unknown): value is { [EMBED](): EmbeddedQuery } {
  return typeof value === 'object' && value !== null && EMBED in value;
}

/** What stands for `value` in a fragment: a fragment or a query nests, anything else is bound. */
export function toPart(value: unknown): Exclude<Part, string> {
  if (value === undefined) throw new InvalidValueError('A value in a SQL fragment is undefined; use null for NULL.');
  if (value instanceof Fragment) return value;
  return isEmbeddable(value) ? value[EMBED]() : new Bound(value);
}

/** Such a comment would swallow whatever follows the fragment. */
function endsInComment(last: Part | undefined): boolean {
  return typeof last === 'string' && last.includes('--') && [...tokenize(last)].at(-1)!.text.startsWith('--');
}

/** The parts of a fragment and of those in it, in order. Nesting does not use the call stack. */
export function partsOf(fragment: Fragment): Exclude<Part, Fragment>[] {
  const parts = [];
  const pending: Part[] = [fragment];
  for (let part = pending.pop(); part !== undefined; part = pending.pop()) {
    if (!(part instanceof Fragment)) {
      parts.push(part);
      continue;
    }
    if (part !== fragment && endsInComment(part.parts.at(-1))) pending.push('\n');
    for (let i = part.parts.length - 1; i >= 0; i--) pending.push(part.parts[i]);
  }
  return parts;
}

/** The SQL of a fragment, with the slot that `bind` gives for each bound value. */
export function expand(fragment: Fragment, bind: (value: unknown) => Slot, outer?: object): Sql {
  const expanded = new Map<object, Sql>();
  let isPrivate = false;
  const sql = partsOf(fragment).map((part) => {
    if (typeof part === 'string') return part;
    isPrivate ||= !(part instanceof Bound) && part.showsPrivate();
    if (!expanded.has(part)) expanded.set(part, part instanceof Bound ? bind(part.value) : part.sqlIn(outer));
    return expanded.get(part)!;
  });
  // Any of the values may be compared with the private field.
  return privateAs({ isPrivate }, sql);
}

/** The values stay as they were given, since `pg` encodes them itself. */
function compile(fragment: Fragment): Numbered {
  return numbered(expand(fragment, (value) => new Slot(value as Parameter)));
}

function literalOf(value: unknown, position: number): string {
  const encoded = encodeUntyped(value, position);
  if (encoded === null) return 'NULL';
  if (typeof encoded !== 'string') return `'${byteaCodec.encode(encoded)}'`;
  const bare = Number.isFinite(value) || typeof value === 'bigint' || typeof value === 'boolean';
  return bare ? encoded : quoteLiteral(encoded).trimStart();
}

let passingCallback: unknown;

// Own properties, so that they survive both a spread and the copy that `pg` makes of a query config.
const queryConfig: PropertyDescriptorMap & ThisType<Fragment> = {
  text: {
    enumerable: true,
    get(this: Fragment) {
      return compile(this).text;
    },
  },
  values: {
    enumerable: true,
    get(this: Fragment) {
      return compile(this).values;
    },
  },
  // Before 8.23.1, `pg` sets a query's callback on the config and reads it back. Left there, it would get later answers.
  callback: {
    get() {
      const callback = passingCallback;
      passingCallback = undefined;
      return callback;
    },
    set: (callback: unknown) => (passingCallback = callback),
  },
};

/** An immutable piece of SQL with its bound values. `pg` accepts one as a query config. */
export class Fragment {
  /** The SQL, with `$1`, `$2`, ... in place of the values. */
  declare readonly text: string;
  declare readonly values: unknown[];
  /** @internal */
  declare readonly parts: readonly Part[];

  /** @internal */
  constructor(parts: Part[]) {
    Object.defineProperty(this, 'parts', { value: parts });
    Object.defineProperty(this, 'text', queryConfig.text);
    Object.defineProperty(this, 'values', queryConfig.values);
    Object.defineProperty(this, 'callback', queryConfig.callback);
  }

  /** The SQL with its values written in. For display only: run the fragment itself. */
  preview(): string {
    checkArity(arguments, 0, 'preview');
    let position = 0;
    const sql = expand(this, (value) => new Slot(value as Parameter));
    return writeOut(sql, ({ value }) => literalOf(value, ++position));
  }

  /** Also keeps a fragment from being taken for part of a JSON document. */
  get [Symbol.toStringTag](): 'Fragment' {
    return 'Fragment';
  }
}

export function rawText(text: unknown): string {
  if (typeof text !== 'string') throw new UsageError(`Raw SQL must be a string, got ${kindOf(text)}.`);
  return checkText(text);
}

function constant(value: unknown, quote: boolean | undefined): string {
  const isNumber = typeof value === 'bigint' || Number.isFinite(value);
  const text = isNumber ? String(value) : rawText(value);
  // After a minus sign, another would start a comment.
  return quote ? quoteLiteral(text) : isNumber && text.startsWith('-') ? `(${text})` : text;
}

/** Raw SQL as a value. With `bind` the argument is a parameter instead; with `quote`, a string constant. */
export class Value extends Fragment {
  constructor(text: string | number | bigint, options?: { bind?: boolean; quote?: boolean });
  constructor(value: unknown, options: { bind: true });
  constructor(value: unknown, options: { bind?: boolean; quote?: boolean } = {}) {
    checkArity(arguments, 2, 'SQL.Value');
    checkOptions(options, ['bind', 'quote'], 'SQL.Value');
    if (options.bind && options.quote) throw new UsageError('SQL.Value takes bind or quote, not both.');
    super([options.bind ? toPart(value) : constant(value, options.quote)]);
  }
}

/** The start of the current transaction. A column without a time zone gets it in UTC. */
export const valueNow: Fragment = new Value('now()');
