// Cuts a script into statements, without a server.
import { SqlFileError } from '../errors.js';
import { type Token, tokenize } from '../sql/lexer.js';

export interface ScriptStatement {
  /** Without the semicolon, or the comments and space around it. */
  readonly text: string;
  readonly line: number;
  /** Its first words, in upper case. */
  readonly opening: string;
}

const ROUTINE = /^CREATE (?:OR REPLACE )?(?:FUNCTION|PROCEDURE) /;
const UNTERMINATED = { string: 'string', quotedName: 'quoted name', comment: 'comment' };

export function isCode({ kind }: Token): boolean {
  return kind !== 'space' && kind !== 'comment';
}

/** @param firstLine The line of `file` on which `script` starts. */
export function split(script: string, file: string, firstLine = 1): ScriptStatement[] {
  const statements: ScriptStatement[] = [];
  let line = firstLine;
  let current: { start: number; end: number; line: number; opening: string } | undefined;
  let [depth, inBody, previous] = [0, false, ''];
  const finish = (): void => {
    if (current)
      statements.push({ text: script.slice(current.start, current.end), line: current.line, opening: current.opening });
    current = undefined;
  };

  for (const token of tokenize(script)) {
    const { kind, start } = token;
    const text = kind === 'word' ? token.text.toUpperCase() : token.text;
    if (token.unterminated) {
      throw new SqlFileError(
        file,
        line,
        `a ${UNTERMINATED[kind as keyof typeof UNTERMINATED]} starts here and never ends.`,
      );
    }
    if (kind === 'word' && text.includes('\u00A0')) {
      throw new SqlFileError(file, line, 'a no-break space stands where a space should. Replace it.');
    }
    if (text === '\\') {
      const [command] = /^\S+/.exec(script.slice(start, start + 40))!;
      throw new SqlFileError(
        file,
        line,
        `${command} is a psql meta-command, not SQL. Remove it, or run the file with psql.`,
      );
    }
    if (text === ';' && depth <= 0 && !inBody) {
      finish();
      depth = 0;
    } else if (isCode(token)) {
      current ??= { start, end: start, line, opening: '' };
      current.end = start + token.text.length;
      if (current.opening.length < 60) current.opening += kind === 'word' ? `${text} ` : '? ';
      depth += text === '(' ? 1 : text === ')' ? -1 : 0;
      // Each statement of a body ends with a semicolon, which tells the body's END from that of a CASE.
      if (inBody) inBody = !(text === 'END' && (previous === ';' || previous === 'BEGIN ATOMIC'));
      else inBody = text === 'ATOMIC' && previous === 'BEGIN' && depth === 0 && ROUTINE.test(current.opening);
      previous = text === 'ATOMIC' && previous === 'BEGIN' ? 'BEGIN ATOMIC' : text;
    }
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) line++;
  }
  finish();
  return statements;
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
