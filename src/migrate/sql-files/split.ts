// Cuts a script into statements, without a server.
import { type Token, tokenize } from '../../sql/lexer.js';
import { statementsIn } from '../../sql/statements.js';
import { fitDump, isDump } from './dump.js';
import { NO_TEMPLATES } from './marks.js';
import { countLines } from './read-text.js';
import { type SqlFile, withoutRestrict } from './sql-file.js';
import { ALLOW, type ScriptStatement } from './statement.js';

const UNTERMINATED = { string: 'string', quotedName: 'quoted name', comment: 'comment' };

function findProblem({ kind, text, start, unterminated }: Token, script: string): string | undefined {
  if (unterminated) return `a ${UNTERMINATED[kind as keyof typeof UNTERMINATED]} starts here and never ends.`;
  if (kind === 'word' && text.includes('\u00A0')) return 'a no-break space stands where a space should. Replace it.';
  if (text === '{' && script[start + 1] === '{') return NO_TEMPLATES;
  if (text !== '\\') return undefined;
  const [command] = /^\S+/.exec(script.slice(start, start + 40))!;
  if (command === '\\connect')
    return '\\connect is a psql meta-command, not SQL. Make the dump with pg_dump, without --create.';
  return `${command} is a psql meta-command, not SQL. Remove it, or run the file with psql.`;
}

/** Drizzle, goose and sql-migrate end a statement at these comments, so it needs no semicolon. */
const BREAKPOINT = /--> statement-breakpoint\s*$|--\s*\+(?:goose|migrate)\s+StatementEnd\s*$/im;

/** Every position stays as it is. */
function withBreakpointsAsEnds(script: string): string {
  if (!BREAKPOINT.test(script)) return script;
  const asEnd = ({ kind, text }: Token): string =>
    kind === 'comment' && text.search(BREAKPOINT) === 0 ? ';'.padEnd(text.length) : text;
  return Array.from(tokenize(script), asEnd).join('');
}

export function split(file: SqlFile, { from, to } = { from: 0, to: file.text.length }): ScriptStatement[] {
  const script = withBreakpointsAsEnds(withoutRestrict(file.text.slice(from, to)));
  for (const token of tokenize(script)) {
    const problem = findProblem(token, script);
    if (problem) file.refuse(from + token.start, problem);
  }
  let [next, counted] = [file.lineAt(from), 0];
  const statements = statementsIn(script).map(({ start, end, opening }, i, all) => {
    const line = next + countLines(script.slice(counted, start));
    const data = opening.startsWith('COPY ') ? file.dataAt(from + start) : undefined;
    [next, counted] = [line + (data?.lines ?? 0), start];
    return {
      text: script.slice(start, end),
      line,
      opening,
      data,
      isAllowed: ALLOW.test(script.slice(all[i - 1]?.end, start)),
    };
  });
  return isDump(file) ? fitDump(statements) : statements;
}
