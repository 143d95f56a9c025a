// Comparisons of a field's text, whatever its type.
import { checkArity, checkOptions } from '../checks.js';
import { quoteLiteral } from '../sql/names.js';
import { Column } from '../types/column.js';
import { checkText, escapeInSlices } from '../types/text.js';
import { type BindOptions, comparison, type Operand } from './comparisons.js';
import { Comparison, type Scope } from './nodes.js';
import { asText, isExpression, operand, refuse } from './operands.js';

export type Match = (pattern: Operand<string>, options?: BindOptions) => Comparison;
export type MatchLiterally = (text: Operand<string>, options?: { ignoreCase?: boolean }) => Comparison;

function textOperand(column: Column, value: unknown, scope: Scope): string {
  if (value === null) refuse(column, 'no text matches null.');
  return operand(new Column(column.label, '', { type: 'text' }), value, scope);
}

function match(operator: string): Match {
  return comparison((column, pattern, scope) => `${asText(column)} ${operator} ${textOperand(column, pattern, scope)}`);
}

const escapePattern = (text: string): string => text.replace(/[\\%_]/g, '\\$&');

function matchLiterally(before: string, after: string): MatchLiterally {
  return function (text, options = {}) {
    checkArity(arguments, 2, 'A text comparison');
    checkOptions(options, ['ignoreCase'], 'A text comparison');
    const operator = options.ignoreCase ? 'ILIKE' : 'LIKE';
    return new Comparison((column, scope) => {
      const pattern = typeof text === 'string' ? `${before}${escapeInSlices(text, escapePattern)}${after}` : text;
      let right = textOperand(column, pattern, scope);
      if (isExpression(text)) {
        const escaped = `regexp_replace(${right}, ${quoteLiteral('([\\\\%_])')}, ${quoteLiteral('\\\\\\1')}, 'g')`;
        right = `('${before}' || ${escaped} || '${after}')`;
      }
      return `${asText(column)} ${operator} ${right}`;
    });
  };
}

export const like = match('LIKE');
export const notLike = match('NOT LIKE');
export const ilike = match('ILIKE');
export const notIlike = match('NOT ILIKE');
export const similarTo = match('SIMILAR TO');
export const notSimilarTo = match('NOT SIMILAR TO');
export const regex = match('~');
export const notRegex = match('!~');
export const iregex = match('~*');
export const notIregex = match('!~*');
/** `%`, `_` and `\` in the argument match themselves. */
export const startsWith = matchLiterally('', '%');
/** `%`, `_` and `\` in the argument match themselves. */
export const endsWith = matchLiterally('%', '');
/** `%`, `_` and `\` in the argument match themselves. */
export const includes = matchLiterally('%', '%');

/** Full-text search in a `tsvector` or text field, with the syntax of a web search: words, "phrases", or, -not. */
export function matches(search: Operand<string>, options: { config?: string } = {}): Comparison {
  checkArity(arguments, 2, 'SQL.matches');
  checkOptions(options, ['config'], 'SQL.matches');
  // A constant, so that an index on to_tsvector('english', column) applies.
  const config = options.config === undefined ? '' : `${quoteLiteral(checkText(options.config))}, `;
  return new Comparison((column, scope) => {
    const document = column.type === 'tsvector' ? column.sql : `to_tsvector(${config}${asText(column)})`;
    return `${document} @@ websearch_to_tsquery(${config}${textOperand(column, search, scope)})`;
  });
}
