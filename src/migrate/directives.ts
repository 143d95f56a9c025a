// The comments that give orders in a migration.
import { SqlFileError } from '../errors.js';
import { tokenize } from '../sql/lexer.js';
import { lineAt } from './read-text.js';

const DIRECTIVE = /^(?:--|\/\/)\s*pgrecord:\s*(.*?)\s*$/i;
/** Near misses and other tools' marks for the undoing part, which would otherwise run straight after the rest. */
const LOOKALIKE = /^--[\s-]*(?:(?:pgrecord\s+|migrate:|\+goose |\+migrate )down\b|down(?: migration)?[\s:-]*$)/i;

function directiveIn(comment: string): string | undefined {
  return DIRECTIVE.exec(comment)?.[1].toLowerCase();
}

export function optsOutOfTransaction(text: string): boolean {
  return directiveIn(text.trimStart().split('\n', 1)[0]) === 'no-transaction';
}

/** Where the `-- pgrecord: down` line starts, or the end of the text. */
export function findDown(file: string, sql: string): number {
  let down: number | undefined;
  for (const { kind, text, start } of tokenize(sql)) {
    if (kind !== 'comment') continue;
    const directive = directiveIn(text);
    const isStray = directive === 'no-transaction' ? start > sql.search(/\S/) : directive !== undefined;
    if (directive === 'down' && down === undefined) down = start;
    else if (isStray || (down === undefined && LOOKALIKE.test(text))) {
      const problem =
        'a migration can have "-- pgrecord: no-transaction" as its first line, and one "-- pgrecord: down".';
      throw new SqlFileError(file, lineAt(sql, start), problem);
    }
  }
  return down ?? sql.length;
}

/** Outside `migrate`, both halves of a migration would run, and the second would undo the first. */
export function refuseDown(file: string, sql: string): string {
  for (const { kind, text, start } of tokenize(sql)) {
    if (kind === 'comment' && directiveIn(text) === 'down') {
      throw new SqlFileError(
        file,
        lineAt(sql, start),
        'this is a migration with a down part. Run it with pgrecord migrate.',
      );
    }
  }
  return sql;
}
