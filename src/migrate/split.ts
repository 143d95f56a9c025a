// Cuts a script into statements, without a server.
import { SqlFileError } from '../errors.js';
import { type Token, tokenize } from '../sql/lexer.js';
import { statementsIn } from '../sql/statements.js';
import { lineAt } from './read-text.js';

export interface ScriptStatement {
  /** Without the semicolon, or the comments and space around it. */
  readonly text: string;
  readonly line: number;
  /** Its first words, in upper case. */
  readonly opening: string;
}

const UNTERMINATED = { string: 'string', quotedName: 'quoted name', comment: 'comment' };

function findProblem({ kind, text, start, unterminated }: Token, script: string): string | undefined {
  if (unterminated) return `a ${UNTERMINATED[kind as keyof typeof UNTERMINATED]} starts here and never ends.`;
  if (kind === 'word' && text.includes('\u00A0')) return 'a no-break space stands where a space should. Replace it.';
  if (text !== '\\') return undefined;
  const [command] = /^\S+/.exec(script.slice(start, start + 40))!;
  return `${command} is a psql meta-command, not SQL. Remove it, or run the file with psql.`;
}

/** @param firstLine The line of `file` on which `script` starts. */
export function split(script: string, file: string, firstLine = 1): ScriptStatement[] {
  for (const token of tokenize(script)) {
    const problem = findProblem(token, script);
    if (problem) throw new SqlFileError(file, firstLine + lineAt(script, token.start) - 1, problem);
  }
  let [line, counted] = [firstLine, 0];
  return statementsIn(script).map(({ start, end, opening }) => {
    for (; counted < start; counted++) if (script[counted] === '\n') line++;
    return { text: script.slice(start, end), line, opening };
  });
}

const CONTROL =
  /^(?:BEGIN|START TRANSACTION|COMMIT|END|ABORT|PREPARE TRANSACTION|ROLLBACK(?! (?:WORK |TRANSACTION )?TO )) /;

/** The statements to run inside a transaction: a plain BEGIN and COMMIT around them all is dropped, any other refused. */
export function withoutTransactionControl(
  statements: readonly ScriptStatement[],
  file: string,
): readonly ScriptStatement[] {
  const opens = /^(?:BEGIN|START) (?:WORK |TRANSACTION )?$/.test(statements[0]?.opening);
  const closes = /^(?:COMMIT|END) (?:WORK |TRANSACTION )?$/.test(statements.at(-1)?.opening ?? '');
  const inner = opens && closes ? statements.slice(1, -1) : statements;
  const control = inner.find(({ opening }) => CONTROL.test(opening));
  if (!control) return inner;
  const problem = `the file runs in one transaction, which this ${control.opening.split(' ')[0]} would break. Remove it.`;
  throw new SqlFileError(file, control.line, problem);
}
