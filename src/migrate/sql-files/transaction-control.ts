// What becomes of the BEGIN and COMMIT in a script, and which statements cannot be in a transaction.
import { SqlFileError } from '../../errors.js';
import { tokenize } from '../../sql/lexer.js';
import { isCode } from '../../sql/statements.js';
import { isDump } from './dump.js';
import type { SqlFile } from './sql-file.js';
import type { ScriptStatement } from './statement.js';

const CONTROL =
  /^(?:BEGIN|START TRANSACTION|COMMIT|END|ABORT|PREPARE TRANSACTION|ROLLBACK(?! (?:WORK |TRANSACTION )?TO )) /;

const OPENS = /^(?:BEGIN|START) (?:WORK |TRANSACTION )?$/;
const CLOSES = /^(?:COMMIT|END) (?:WORK |TRANSACTION )?$/;
const STANDS_ALONE =
  /^(?:VACUUM|ALTER SYSTEM|DISCARD ALL|(?:CREATE|DROP) (?:DATABASE|TABLESPACE|SUBSCRIPTION)|REINDEX .*\b(?:SCHEMA|DATABASE|SYSTEM|CONCURRENTLY)|(?:CREATE|DROP) (?:UNIQUE )?INDEX CONCURRENTLY) /;

const COMMITS_BY_ITSELF = /^CALL |^DO [^]*\b(?:COMMIT|ROLLBACK|CALL|LANGUAGE (?!plpgsql))/i;

function unwrapped(statements: readonly ScriptStatement[]): readonly ScriptStatement[] {
  const isWrapped = OPENS.test(statements[0]?.opening) && CLOSES.test(statements.at(-1)!.opening);
  return isWrapped ? statements.slice(1, -1) : statements;
}

export function wordsOf({ text }: ScriptStatement): string {
  return [...tokenize(text)].flatMap((token) => (isCode(token) ? token.text.toUpperCase() : [])).join(' ');
}

function standsAlone(statement: ScriptStatement): boolean {
  const { opening } = statement;
  if (!opening.startsWith('ALTER TABLE ')) return STANDS_ALONE.test(opening);
  return / DETACH PARTITION .* CONCURRENTLY$/s.test(wordsOf(statement));
}

/** Whether the statement waits for other transactions by design, with a lock that holds up no read or write. */
export function isConcurrent(statement: ScriptStatement): boolean {
  return standsAlone(statement) && / CONCURRENTLY\b/.test(wordsOf(statement));
}

/** Whether the statement commits by itself, as a routine can, or leaves a new transaction open after a commit. */
export function mayCommit({ opening, text }: ScriptStatement): boolean {
  return COMMITS_BY_ITSELF.test(opening + text) || /^(?:COMMIT|END) .*CHAIN /.test(opening);
}

export function hasTransactionControl(statements: readonly ScriptStatement[]): boolean {
  return unwrapped(statements).some(({ opening }) => CONTROL.test(opening));
}

export function fitsTransaction(statements: readonly ScriptStatement[]): boolean {
  return !hasTransactionControl(statements) && !statements.some(standsAlone);
}

/** The statements as a tool sends them that puts every file between BEGIN and COMMIT, whatever it holds. */
export function wrapped(statements: readonly ScriptStatement[]): readonly ScriptStatement[] {
  const controls = statements.filter(({ opening }) => CONTROL.test(opening));
  const own = (text: string, { line }: ScriptStatement): ScriptStatement => ({ text, line, opening: `${text} ` });
  const isOpen = (control: ScriptStatement): boolean => /^(?:BEGIN|START) | AND CHAIN /.test(control.opening);
  const [first, last] = [statements[0], statements[statements.length - 1]];
  const needsBegin = !isOpen(first) && !statements.slice(0, statements.indexOf(controls[0])).some(standsAlone);
  return [
    ...(needsBegin ? [own('BEGIN', first)] : []),
    // Inside that transaction, the file's first BEGIN would only give a warning.
    ...statements.filter((one) => !needsBegin || one !== controls[0] || !OPENS.test(one.opening)),
    ...(isOpen(controls[controls.length - 1]) ? [own('COMMIT', last)] : []),
  ];
}

/**
 * Leaves out each plain BEGIN that has its COMMIT, so that one transaction can hold them all. It leaves out none if
 * something is meant to end with one of those transactions.
 */
export function withoutInnerTransactions(statements: readonly ScriptStatement[]): readonly ScriptStatement[] {
  const controls = statements.filter(({ opening }) => CONTROL.test(opening));
  const arePairs = controls.every(({ opening }, i) => (i % 2 === 0 ? OPENS : CLOSES).test(opening));
  if (controls.length === 0 || controls.length % 2 > 0 || !arePairs) return statements;
  const inside = statements.slice(0, statements.indexOf(controls[controls.length - 1]));
  const endsWithTransaction = /\bSET (?:LOCAL|TRANSACTION|CONSTRAINTS)\b|\bSET_CONFIG\b|\bON COMMIT\b/;
  if (inside.some((statement) => endsWithTransaction.test(wordsOf(statement)))) return statements;
  return statements.filter((statement) => !controls.includes(statement));
}

/**
 * The statements to run inside a transaction: a plain BEGIN and COMMIT around them all is dropped, as are those around
 * the large objects of a dump, and any other refused.
 */
export function withoutTransactionControl(
  statements: readonly ScriptStatement[],
  file: SqlFile,
  remedy = 'Remove it.',
): readonly ScriptStatement[] {
  const inner = isDump(file)
    ? statements.filter(({ opening }) => !OPENS.test(opening) && !CLOSES.test(opening))
    : unwrapped(statements);
  const control = inner.find(({ opening }) => CONTROL.test(opening));
  if (!control) return inner;
  const problem = `the file runs in one transaction, which this ${control.opening.split(' ')[0]} would break. ${remedy}`;
  throw new SqlFileError(file.path, control.line, problem);
}
