// What a migration's files say to do.
import { createHash } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { SqlFileError } from '../../errors.js';
import { tokenize } from '../../sql/lexer.js';
import type { MigrationFile } from '../other-tools/migration-file.js';
import { isDump, isOnHistory, namesInHistory } from '../sql-files/dump.js';
import { hasTimestamp } from '../sql-files/folder.js';
import { type Direction, Marks, optsOutOfTransaction, type Section } from '../sql-files/marks.js';
import { readText, withPlainLineEnds } from '../sql-files/read-text.js';
import { moduleFunction, sqlStep, type Step } from '../sql-files/script.js';
import { split } from '../sql-files/split.js';
import { SqlFile } from '../sql-files/sql-file.js';
import type { ScriptStatement } from '../sql-files/statement.js';
import {
  fitsTransaction,
  hasTransactionControl,
  withoutInnerTransactions,
  withoutTransactionControl,
  wrapped,
} from '../sql-files/transaction-control.js';
import { EMPTY_MODULES } from './create.js';

/** One direction of a migration, read and checked. */
export interface Work {
  readonly path: string;
  /** Undefined if the file gives no way to do it. */
  readonly step: Step | undefined;
  readonly inTransaction: boolean;
  /** Its one statement may run again without a transaction, if the server refuses it in one. */
  readonly mayLeaveTransaction?: boolean;
  readonly statements: readonly ScriptStatement[];
  /** If it is a dump: whether that creates the history table, and the migrations listed there. */
  readonly dump?: { readonly hasHistory: boolean; readonly lists: readonly string[] };
}

export interface Migration extends MigrationFile {
  readonly checksum: string;
  readonly isDump?: boolean;
  /** Whether a history's checksum is that of this file. */
  matches(checksum: string): boolean;
  load(direction: Direction, historySchema: string): Promise<Work>;
}

/** The SHA-256 of a text with plain line ends and no white space at either end. */
async function checksumOf(...parts: (Iterable<string> | AsyncIterable<string>)[]): Promise<string> {
  const hash = createHash('sha256');
  let space: string | undefined;
  for (const part of parts) {
    for await (const piece of part) {
      const text = withPlainLineEnds(space === undefined ? piece.trimStart() : piece);
      const solid = text.trimEnd();
      if (solid) hash.update(space ?? '').update(solid);
      if (text) space = (solid ? '' : space) + text.slice(solid.length);
    }
  }
  return hash.digest('hex');
}

/** Whether a checksum is that of a file in which nothing had been written yet. */
export function isEmpty(checksum: string): boolean {
  return ['', ...Object.values(EMPTY_MODULES)].some(
    (text) => createHash('sha256').update(text.trim()).digest('hex') === checksum,
  );
}

async function readModule(file: MigrationFile): Promise<Migration> {
  const text = await readText(file.path);
  const checksum = await checksumOf([text]);
  async function load(direction: Direction): Promise<Work> {
    const step = await moduleFunction(file.path, direction);
    if (!step && direction === 'up')
      throw new SqlFileError(file.path, undefined, 'the module does not export a function up.');
    return { path: file.path, step, inTransaction: !optsOutOfTransaction(text), statements: [] };
  }
  return { ...file, checksum, matches: (other) => other === checksum, load };
}

/** Diesel's `metadata.toml` and Flyway's `.conf` both have a `name = value` on each line. */
async function readSettings(
  { settings, hasPlaceholders }: MigrationFile,
  script: string,
): Promise<(name: string) => string | undefined> {
  const file = hasPlaceholders ? `${script}.conf` : settings;
  const text = file && (await fs.stat(file).catch(() => undefined)) ? await readText(file) : '';
  const valueOf = (name: string): string | undefined =>
    new RegExp(`^\\s*(?:${name})\\s*=\\s*([^\\s#]+)`, 'm').exec(text)?.[1];
  if (valueOf('shouldExecute'))
    throw new SqlFileError(
      file!,
      undefined,
      'shouldExecute is not supported. Remove it, or move the migration out of this folder.',
    );
  return valueOf;
}

function refusePlaceholders(sql: SqlFile): void {
  const found = [...tokenize(sql.text)].find(
    ({ kind, text, start }) =>
      kind !== 'comment' &&
      /\$\{[\w.:-]+\}/.test(text === '$' ? sql.text.slice(start, start + 80).split('}', 1)[0] + '}' : text),
  );
  if (!found) return;
  const conf = `${path.basename(sql.path)}.conf`;
  sql.refuse(
    found.start,
    `placeholders are not filled in. Write the value here, or if it is none, put placeholderReplacement=false in ${conf}.`,
  );
}

/** How to run statements that do not opt out of a transaction. Ours have to fit one, and others run as in their tool. */
function planTransaction(
  file: MigrationFile,
  sql: SqlFile,
  marks: Marks,
  written: readonly ScriptStatement[],
): Pick<Work, 'statements' | 'inTransaction' | 'mayLeaveTransaction'> {
  const { yieldsTransaction, wrapsInTransaction = marks.isOfOtherTool } = file;
  const isWrapped = !isDump(sql) && wrapsInTransaction && hasTransactionControl(written);
  const statements = isWrapped ? wrapped(written) : written;
  if (isWrapped && hasTransactionControl(statements)) return { statements, inTransaction: false };
  if (!isDump(sql) && yieldsTransaction && !fitsTransaction(statements)) return { statements, inTransaction: false };
  // Supabase gives its files such names too, and they often hold transactions.
  const joined = hasTimestamp(file) ? withoutInnerTransactions(statements) : statements;
  const remedy = 'Remove it, or make "-- pgrecord: no-transaction" the first line.';
  return {
    statements: withoutTransactionControl(joined, sql, remedy),
    inTransaction: true,
    mayLeaveTransaction: yieldsTransaction && statements.length === 1,
  };
}

async function readSql(file: MigrationFile): Promise<Migration> {
  const upFile = await SqlFile.read(file.path);
  const upMarks = new Marks(upFile, file.undo || file.isUpOnly ? 'up' : undefined);
  const sum = (parts: readonly Pick<Section, 'from' | 'to'>[]): Promise<string> =>
    checksumOf(...parts.map(({ from, to }) => upFile.whole(from, to)));
  const checksum = await sum(upMarks.of('up'));
  const checksums = [checksum];
  for (const parts of upMarks.formerUpParts) checksums.push(await sum(parts));

  async function load(direction: Direction, historySchema: string): Promise<Work> {
    const undo = direction === 'down' ? file.undo : undefined;
    const sql = undo ? await SqlFile.read(undo) : upFile;
    const marks = undo ? new Marks(sql, 'down') : upMarks;
    if (direction === 'up') marks.check(file.isTemplate);
    const setting = await readSettings(file, sql.path);
    if (file.hasPlaceholders && setting('placeholderReplacement') !== 'false') refusePlaceholders(sql);
    const all = marks.of(direction).flatMap((section) => split(sql, section));
    const optsOut = marks.optsOut(direction) || setting('run_in_transaction|executeInTransaction') === 'false';
    const history = isDump(sql) ? all.filter((statement) => isOnHistory(statement, historySchema)) : undefined;
    const statements = all.filter((statement) => !history?.includes(statement));
    const hasHistory = history?.some(({ opening }) => opening.startsWith('CREATE TABLE ')) ?? false;
    const dump = history && { hasHistory, lists: hasHistory ? await namesInHistory(history) : [] };
    const plan = optsOut ? { inTransaction: false, statements } : planTransaction(file, sql, upMarks, statements);
    const hasWork = statements.length > 0 || undo !== undefined || marks.allowsEmptyDown;
    return { ...plan, path: sql.path, step: hasWork ? sqlStep(sql.path, plan.statements) : undefined, dump };
  }
  const matches = (other: string): boolean => checksums.includes(other);
  return { ...file, checksum, isDump: isDump(upFile), matches, load };
}

/** A file that the history names is a migration, whatever its name would say otherwise. */
export async function readMigrations(
  files: readonly MigrationFile[],
  applied: readonly { name: string }[],
): Promise<Migration[]> {
  const names = new Set(applied.map(({ name }) => name));
  const migrations = new Map<string, Migration>();
  for (const file of files) {
    if ((file.isUndo || file.isIgnored) && !names.has(file.name)) continue;
    if (file.problem && !names.has(file.name)) throw new SqlFileError(file.path, undefined, file.problem);
    if (file.isMissing) continue;
    if (migrations.has(file.name))
      throw new SqlFileError(
        file.path,
        undefined,
        'another migration has the same name. Rename or remove one of them.',
      );
    migrations.set(file.name, await (file.isSql ? readSql : readModule)(file));
  }
  return [...migrations.values()];
}
