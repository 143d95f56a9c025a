// What the user should know of a run, beyond which files changed.
import path from 'node:path';
import type { ForeignKey } from './catalog.js';
import { type Choices, looksSecret } from './choices.js';
import { type Folder, GENERATED, isGenerated } from './output.js';
import { columnId } from './previous.js';
import type { ClassPlan } from './render.js';

/** A private column that is renamed looks like one that went and one that came, and the new one is public. */
export function privacyNotes(plan: ClassPlan, choices: Choices, ownClasses: boolean): string[] {
  const { table, before, fields } = plan;
  const lost = before?.fields.find(
    ({ key, column }) => before.privateKeys.includes(key) && !table.columns.some(({ name }) => name === column),
  );
  return table.columns.flatMap((column, i) => {
    const isKnown = before?.fields.some((field) => field.column === column.name);
    if (isKnown || fields[i].isPrivate || choices.publicColumns.has(columnId(table.schema, table.name, column.name)))
      return [];
    const reason = lost
      ? `the private ${lost.column} is gone`
      : ownClasses && looksSecret(column) && 'its name suggests a secret';
    return reason
      ? `${table.name}.${column.name} is new and public, and ${reason}. Make it private if it should be.`
      : [];
  });
}

export function periodNote({ from, columns, to }: ForeignKey): string {
  return (
    `The foreign key ${from.name} (${columns.join(', ')}) has a PERIOD, so it gives no relation to ${to.name}: a ` +
    'relation joins by equality. Write that join as SQL.'
  );
}

/** The user's files that extend a class which is no longer generated. */
export function orphanNotes(folder: string, existing: Folder, sources: Folder): string[] {
  return [...existing].flatMap(([file, lines]) => {
    const isOrphan = !sources.has(GENERATED + file) && !isGenerated(file, lines) && extendsGenerated(file, lines);
    return isOrphan
      ? `${path.join(folder, file)} is yours, and the class that it extends is no longer generated. Remove it, or move its code.`
      : [];
  });
}

export function extendsGenerated(file: string, lines: readonly string[]): boolean {
  const stem = GENERATED + path.posix.parse(file).name;
  return lines.some((line) => ['.', "'", '"'].some((end) => line.includes(stem + end)));
}
