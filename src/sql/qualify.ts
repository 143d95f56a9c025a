// Puts the name of a table before the bare columns in the application's SQL.
import { Marked, Raw, Slot, type Sql, writeOut } from './compose.js';
import { tokenize } from './lexer.js';
import { isBareName, isCode } from './statements.js';

/** Words that are no column, or beside which another word is none, whatever columns the table has. */
const UNCERTAIN = /^(?:select|extract|user|(?:current|session|system)_\w+|localtime\w*)$/i;

function qualified({ sql }: Raw, table: string): Sql | undefined {
  const slots: Slot[] = [];
  const tokens = [...tokenize(writeOut(sql, (slot) => `$${slots.push(slot)}`))];
  const code = tokens.filter(isCode);
  const bare = code.filter((_, i) => isBareName(code, i));
  // A type before a constant, and the name of an argument.
  const isOther = code.some(
    (token, i) => bare.includes(code[i - 1]) && (token.kind === 'string' || token.text + code[i + 1]?.text === '=>'),
  );
  if (isOther || code.some(({ text }) => UNCERTAIN.test(text))) return undefined;
  return tokens.map((token) => {
    if (token.kind === 'parameter') return slots[Number(token.text.slice(1)) - 1];
    return bare.includes(token) ? `${table}.${token.text}` : token.text;
  });
}

/**
 * For SQL all of whose `bareNamesIn` are columns of the table. Undefined if a word may mean something else even so.
 * @param table The quoted name.
 */
export function withTableNames(sql: Sql, table: string): Sql | undefined {
  if (sql instanceof Raw) {
    const inner = qualified(sql, table);
    return inner && new Raw(inner);
  }
  if (typeof sql === 'string' || sql instanceof Slot || sql instanceof Marked) return sql;
  const pieces = sql.map((piece) => withTableNames(piece, table));
  return pieces.every((piece) => piece !== undefined) ? pieces : undefined;
}
