// Tells where statements start and end, and what kind they are, without a server.
import { type Token, tokenize } from './lexer.js';

export interface StatementSpan {
  /** Without the semicolon, or the comments and space around it. */
  readonly start: number;
  end: number;
  /** Its first words, in upper case, each with a space after it. */
  opening: string;
}

const ROUTINE = /^CREATE (?:OR REPLACE )?(?:FUNCTION|PROCEDURE) /;

export function isCode({ kind }: Token): boolean {
  return kind !== 'space' && kind !== 'comment';
}

export function statementsIn(sql: string): StatementSpan[] {
  const spans: StatementSpan[] = [];
  let current: StatementSpan | undefined;
  let [depth, inBody, previous] = [0, false, ''];
  for (const token of tokenize(sql)) {
    const { kind, start } = token;
    const text = kind === 'word' ? token.text.toUpperCase() : token.text;
    if (text === ';' && depth <= 0 && !inBody) {
      [current, depth] = [undefined, 0];
    } else if (isCode(token) || token.unterminated) {
      if (!current) spans.push((current = { start, end: start, opening: '' }));
      current.end = start + token.text.length;
      if (current.opening.length < 60) current.opening += kind === 'word' ? `${text} ` : '? ';
      depth += text === '(' ? 1 : text === ')' ? -1 : 0;
      // Each statement of a body ends with a semicolon, which tells the body's END from that of a CASE.
      if (inBody) inBody = !(text === 'END' && (previous === ';' || previous === 'BEGIN ATOMIC'));
      else inBody = text === 'ATOMIC' && previous === 'BEGIN' && depth === 0 && ROUTINE.test(current.opening);
      previous = text === 'ATOMIC' && previous === 'BEGIN' ? 'BEGIN ATOMIC' : text;
    }
  }
  return spans;
}

/** In upper case; empty if there is none. */
export function firstWord(sql: string): string {
  for (const { kind, text } of tokenize(sql)) if (kind === 'word') return text.toUpperCase();
  return '';
}

/** The names that the SQL may refer to, as the server would read them. */
export function namesIn(sql: string): string[] {
  const names = new Set<string>();
  for (const { kind, text } of tokenize(sql)) {
    if (kind === 'word') names.add(text.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase()));
    if (kind === 'quotedName') names.add(text.slice(1, -1).replaceAll('""', '"'));
  }
  return [...names];
}

/** The words of the commonest conditions. None of them is taken for a column. */
const KEYWORDS = 'and or not is null true false in like ilike between distinct from case when then else end'.split(' ');

/** Whether one of the tokens of an expression, which has no space or comment among them, may be a bare column. */
export function isBareName(tokens: readonly Token[], at: number): boolean {
  const { kind, text } = tokens[at];
  if ((kind !== 'word' && kind !== 'quotedName') || KEYWORDS.includes(text.toLowerCase())) return false;
  return !/[.:]$/.test(tokens[at - 1]?.text ?? '') && !['.', '('].includes(tokens[at + 1]?.text);
}

/** The names in an expression that may be columns with no table before them. Other words may be among them. */
export function bareNamesIn(sql: string): string[] {
  const tokens = [...tokenize(sql)].filter(isCode);
  return namesIn(tokens.flatMap(({ text }, i) => (isBareName(tokens, i) ? text : [])).join(' '));
}

/** Matches the `opening` of a statement that begins or ends a transaction or savepoint. */
export const TRANSACTION_CONTROL = /^(?:BEGIN|START|COMMIT|END|ROLLBACK|ABORT|SAVEPOINT|RELEASE|PREPARE TRANSACTION) /;
