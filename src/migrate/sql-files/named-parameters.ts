import { type Token, tokenize } from '../../sql/lexer.js';
import { isCode } from '../../sql/statements.js';

function endsOperand({ kind, text }: Token): boolean {
  return kind !== 'symbol' || text === ')' || text === ']';
}

/**
 * Replaces each `:name` with `$n`, and returns the names in order. A colon is left alone where SQL has its own use for
 * it: in a subscript, as in `a[:n]` and `a[1:n]`, and straight after a quoted key, as in `JSON_OBJECT('a':b)`.
 */
export function numberParameters(sql: string): { text: string; names: string[] } {
  const tokens = [...tokenize(sql)];
  const names: string[] = [];
  const open: ('group' | 'constructor' | 'subscript')[] = [];
  let previous: Token | undefined;
  let text = '';
  for (let i = 0; i < tokens.length; i++) {
    const token = tokens[i];
    let shown = token.text;
    if (shown === '(') open.push('group');
    if (shown === '[')
      open.push(previous && endsOperand(previous) && !/^array$/i.test(previous.text) ? 'subscript' : 'constructor');
    if (shown === ')' || shown === ']') open.pop();
    const isSlice = open.at(-1) === 'subscript' && (previous?.text === '[' || endsOperand(previous!));
    if (shown === ':' && tokens[i + 1]?.kind === 'word' && !isSlice && tokens[i - 1]?.kind !== 'string') {
      const name = tokens[++i].text;
      // After a word, `$1` would read as part of that word.
      shown = `${/[\w$]$/.test(text.slice(-1)) ? ' ' : ''}$${names.indexOf(name) + 1 || names.push(name)}`;
    }
    text += shown;
    if (isCode(token)) previous = tokens[i];
  }
  return { text, names };
}
