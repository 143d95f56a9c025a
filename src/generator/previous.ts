// What the names in a folder stand for, so that generating again does not change what a program means.
import path from 'node:path';
import { UsageError } from '../errors.js';
import { inert } from '../inert.js';
import { type Folder, GENERATED, isGenerated } from './output.js';
import { type ClassSource, readClass } from './source.js';

export interface PreviousClass extends ClassSource {
  /** The file name, without its folder and extension. */
  readonly file: string;
}

export interface Previous {
  /** By `tableId`. */
  readonly classes: ReadonlyMap<string, PreviousClass>;
  /** By `columnId`, with those that the folder remembers and has no field for. */
  readonly privateColumns: ReadonlySet<string>;
  /** The folder has `generated/`. */
  readonly ownClasses: boolean;
}

export const tableId = (schema: string, table: string): string => JSON.stringify([schema, table]);
/** It can stand in a line comment. */
export const columnId = (schema: string, table: string, column: string): string =>
  inert(JSON.stringify([schema, table, column]));

/** Starts a line of the index that holds a `columnId`. */
export const STILL_PRIVATE = '// Private if it comes back: ';

export function readPrevious(folder: string, files: Folder): Previous {
  const classes = new Map<string, PreviousClass>();
  const privateColumns = new Set<string>();
  for (const [name, lines] of files) {
    if (!isGenerated(name, lines)) continue;
    const file = path.posix.parse(name).name;
    if (file === 'index') {
      for (const line of lines)
        if (line.startsWith(STILL_PRIVATE)) privateColumns.add(inert(line.slice(STILL_PRIVATE.length).trim()));
      continue;
    }
    let source: ClassSource;
    try {
      source = readClass(lines.join('\n'));
    } catch (cause) {
      throw new UsageError(
        `${path.join(folder, name)} has been edited, and its names cannot be read, so nothing was changed. Restore it, or remove it to start that class anew.`,
        { cause },
      );
    }
    const { schema, table, fields, privateKeys } = source;
    const className = name.startsWith(GENERATED) ? source.className.replace(/Record$/, '') : source.className;
    classes.set(tableId(schema, table), { ...source, className, file });
    for (const { key, column } of fields)
      if (privateKeys.includes(key)) privateColumns.add(columnId(schema, table, column));
  }
  const ownClasses = [...files].some(([name, lines]) => name.startsWith(GENERATED) && isGenerated(name, lines));
  return { classes, privateColumns, ownClasses };
}
