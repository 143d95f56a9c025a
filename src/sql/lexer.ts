export type TokenKind = 'space' | 'comment' | 'string' | 'quotedName' | 'word' | 'parameter' | 'number' | 'symbol';

export interface Token {
  kind: TokenKind;
  text: string;
  /** The offset of its first character. */
  start: number;
  /** A string, quoted name or comment that the text ends in the middle of. */
  unterminated: boolean;
}

const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
/** Between two parts of one string constant: white space and line comments with at least one line end. */
const CONTINUATION = /[ \t\f]*(?:--[^\n\r]*)?[\n\r](?:[ \t\n\r\f\v]|--[^\n\r]*[\n\r])*'/y;
const SIMPLE: readonly (readonly [TokenKind, RegExp])[] = [
  ['space', /[ \t\n\r\f\v]+/y],
  ['comment', /--[^\n\r]*/y],
  ['word', /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y],
  ['parameter', /\$\d+/y],
  ['number', /\d[\d_]*/y],
  ['symbol', /::/y],
];

/** Where a match of `pattern` at `at` ends, or -1. */
function matchEnd(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : -1;
}

function quotedEnd(text: string, open: number, backslashes: boolean): number {
  const quote = text[open];
  for (let at = open + 1; at < text.length; at++) {
    if (backslashes && text[at] === '\\') at++;
    else if (text[at] === quote && text[++at] !== quote) {
      const resumed = backslashes ? matchEnd(CONTINUATION, text, at) : -1;
      if (resumed < 0) return at;
      at = resumed - 1;
    }
  }
  return -1;
}

function commentEnd(text: string, start: number): number {
  for (let at = start, depth = 0; at < text.length;) {
    const step = text.startsWith('/*', at) ? 1 : text.startsWith('*/', at) ? -1 : 0;
    at += step ? 2 : 1;
    if ((depth += step) === 0) return at;
  }
  return -1;
}

function scan(text: string, at: number): [kind: TokenKind, end: number] {
  const first = text[at];
  if (first === "'") return ['string', quotedEnd(text, at, false)];
  if (first === '"') return ['quotedName', quotedEnd(text, at, false)];
  if ((first === 'E' || first === 'e') && text[at + 1] === "'") return ['string', quotedEnd(text, at + 1, true)];
  if (text.startsWith('/*', at)) return ['comment', commentEnd(text, at)];
  const body = first === '$' ? matchEnd(DOLLAR_TAG, text, at) : -1;
  if (body >= 0) {
    const close = text.indexOf(text.slice(at, body), body);
    return ['string', close < 0 ? -1 : close + body - at];
  }
  for (const [kind, pattern] of SIMPLE) {
    const end = matchEnd(pattern, text, at);
    if (end >= 0) return [kind, end];
  }
  return ['symbol', at + 1];
}

/** Cuts SQL into tokens that add up to the text, quoting as PostgreSQL does with `standard_conforming_strings` on. */
export function* tokenize(text: string): Generator<Token, void> {
  for (let start = 0; start < text.length;) {
    const [kind, end] = scan(text, start);
    const stop = end < 0 ? text.length : end;
    yield { kind, text: text.slice(start, stop), start, unterminated: end < 0 };
    start = stop;
  }
}
