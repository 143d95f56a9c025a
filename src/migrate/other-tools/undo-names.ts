// Tells undo scripts by their names, and finds the migration of each.
import path from 'node:path';
import { compareVersions } from '../sql-files/folder.js';
import type { MigrationFile } from './migration-file.js';
import { CANNOT_RUN, hasLine, UP_MARK } from './tools.js';

export const FLYWAY_UNDO = /^U\d+(?:[._]\d+)*(?:__|$)/i;

const UP = /^(?:up|u|upgrade|do|apply|deploy|install|migrate|migration|forwards?|next)$/;
const UNDO = /^(?:down|downgrade|undo|rollback|revert|backout)$/;
/** These mean undoing only opposite a word for the other direction. */
const OPPOSITE = /^(?:d|dn|uninstall|reverse|backwards?|prev)$/;

function wordsOf(name: string): string[] {
  const spaced = name.replace(/(?<=\p{Ll})(?=\p{Lu})/gu, ' ').toLowerCase();
  return spaced.replace(/roll[_ -]back/, 'rollback').match(/[\p{L}\d]+/gu) ?? [];
}

/** The name once for each such word in it, without that word. */
function stemsOf(name: string, word: RegExp): string[] {
  return wordsOf(name).flatMap((one, i, all) => (word.test(one) ? all.toSpliced(i, 1).join() : []));
}

/** Whether two names differ only in their words for the direction. The first need have none. */
export function areCounterparts(up: string, undo: string): boolean {
  const [plain, opposite] = [stemsOf(undo, UNDO), stemsOf(undo, OPPOSITE)];
  return plain.includes(wordsOf(up).join()) || stemsOf(up, UP).some((stem) => [...plain, ...opposite].includes(stem));
}

/** Whether nothing but an undo script has such a name. `005_shut_down` may be any migration. */
export function isUndoName(name: string): boolean {
  return FLYWAY_UNDO.test(name) || /\.(?:down|undo|rollback|revert|reverse)(?:\.|$)|^[\d._-]*down$/i.test(name);
}

/**
 * Sets `undo` and `isUndo`, or `problem` where a file may be an undo script and its migration is not certain.
 * @param others The numbered files of the folder that are neither SQL nor modules.
 */
export function pairUndoScripts(files: readonly MigrationFile[], others: readonly string[]): void {
  const peersOf = (file: MigrationFile): MigrationFile[] =>
    files.filter((peer) => peer !== file && !peer.isUndo && compareVersions(peer.version, file.version) === 0);
  const suspects = files.filter((file) => {
    const { isSql, name, version, journalTime } = file;
    const hasWord = isUndoName(name) || wordsOf(name).some((word) => UNDO.test(word) || OPPOSITE.test(word));
    if (!isSql || version.length === 0 || !hasWord || /\.up$|^[\d.]+\.do\b/i.test(name)) return false;
    // Its tool has it for a migration, whatever its name.
    return journalTime === undefined && !hasLine(file, UP_MARK);
  });
  for (const file of suspects) {
    const peers = peersOf(file);
    // golang-migrate and Flyway pair the two by their number alone.
    const marked = isUndoName(file.name) ? peers.filter(({ isUpOnly }) => isUpOnly) : [];
    const up =
      peers.find(({ name }) => areCounterparts(name, file.name)) ?? (marked.length === 1 ? marked[0] : undefined);
    if (up?.undo) file.problem = `${path.basename(up.undo)} undoes the same migration. Remove one of them.`;
    else if (up) [up.undo, file.isUndo] = [file.path, true];
  }
  const hasPairs = files.some(({ undo, name }) => undo && wordsOf(name).at(-1) === 'up');
  for (const file of suspects.filter(({ undo, isUndo, problem }) => !undo && !isUndo && !problem)) {
    const words = wordsOf(file.name).filter((word) => !/^v?\d+$/.test(word));
    const [starts, ends] = [words[0], words.at(-1)].map((word) => UNDO.test(word ?? ''));
    const code = others.find((other) => areCounterparts(path.parse(other).name, file.name));
    if (code) file.problem = `it undoes ${code}, which is ${CANNOT_RUN}`;
    else if (isUndoName(file.name) || (ends && hasPairs) || ((starts || ends) && peersOf(file).length > 0))
      file.problem =
        'it seems to undo a migration, and none has its name. Name the two alike, or rename it if it is one itself.';
  }
}
