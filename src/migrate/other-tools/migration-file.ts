// A file of a migration folder, as the layout of its tool has it, and what a history table can say of it.
import type { ScriptFile } from '../sql-files/folder.js';

export interface Layout {
  /** Matches the path of a migration within the folder. */
  readonly up: RegExp;
  /** The file of its settings, as a replacement for that match. */
  readonly settings?: string;
  /** The tool sends no BEGIN, or none for a file that cannot run in a transaction. */
  readonly yieldsTransaction?: boolean;
  /** The tool sends BEGIN and COMMIT around each file, and minds none inside it. */
  readonly wrapsInTransaction?: boolean;
  readonly hasPlaceholders?: boolean;
  /** The undoing part has a file of its own. */
  readonly isUpOnly?: boolean;
}

export interface MigrationFile extends ScriptFile, Omit<Layout, 'up' | 'settings'> {
  /** The paths of the script that undoes it, and of its settings, if there are such files. */
  undo?: string;
  readonly settings?: string;
  /** An undo script is listed too, since a history can hold its name. It is never pending. */
  isUndo?: boolean;
  /** Its name is like that of no migration, in any layout. */
  readonly isStray?: boolean;
  /** The tool of its folder passes over it. It is listed for the same reason, and is never pending either. */
  isIgnored?: boolean;
  /** Its time in Drizzle's journal. */
  journalTime?: number;
  /** Its tool fills in what stands between `{{` and `}}`, even inside a string. */
  readonly isTemplate?: boolean;
  /** Only that journal knows of it. */
  readonly isMissing?: boolean;
  /** Why it cannot be applied. */
  problem?: string;
}

/** A row of another tool's history table, with each value in text form. */
export type HistoryRow = { readonly [column: string]: string | null | undefined };
export type State = 'applied' | 'failed' | 'doubtful' | undefined;
