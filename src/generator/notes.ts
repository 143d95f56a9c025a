// What the user should know of a run, beyond which files changed.
import path from 'node:path';
import type { Catalog, CatalogColumn, ForeignKey, Table } from './catalog.js';
import type { Choices } from './choices.js';
import { preferring } from './naming.js';
import { type Folder, GENERATED, isGenerated } from './output.js';
import { columnId } from './previous.js';
import type { ClassPlan, Style } from './render.js';
import { looksSecret } from './secrets.js';
import { isNeededByInsert } from './skip.js';
import { looksLike } from './timestamps.js';

const isNew = ({ before }: ClassPlan, { name }: CatalogColumn): boolean =>
  !before?.fields.some(({ column }) => column === name);

/** A private column that is renamed looks like one that went and one that came, and the new one is public. */
export function privacyNotes(plan: ClassPlan, choices: Choices, ownClasses: boolean): string[] {
  const { table, before, fields } = plan;
  const lost = before?.fields.find(
    ({ key, column }) => before.privateKeys.includes(key) && !table.columns.some(({ name }) => name === column),
  );
  return table.columns.flatMap((column, i) => {
    if (
      !isNew(plan, column) ||
      fields[i].isPrivate ||
      choices.publicColumns.has(columnId(table.schema, table.name, column.name))
    )
      return [];
    const reason = lost
      ? `the private ${lost.column} is gone`
      : ownClasses && looksSecret(table, column) && 'its name suggests a secret';
    return reason
      ? `${table.name}.${column.name} is new and public, and ${reason}. Make it private if it should be.`
      : [];
  });
}

function isMadeUpId(table: Table, { name, typeName }: CatalogColumn, { foreignKeys }: Catalog): boolean {
  return (
    /^(?:id|uuid|cuid)$/i.test(name) &&
    /^(?:text|character|uuid)/.test(typeName) &&
    table.key.join() === name &&
    !foreignKeys.some(({ from, columns }) => from === table && columns.includes(name))
  );
}

function listed(columns: readonly string[]): string {
  return columns.slice(0, 5).join(', ') + (columns.length > 5 ? ` and ${columns.length - 5} more` : '');
}

/**
 * The NOT NULL columns without a default that another library's client filled, as Prisma's does. An insert without
 * such a column fails, so that is said once. A time of update stands still with no error, so that is said until
 * `timestamps` names it or the user's class has an `onUpdate`.
 */
export function unfilledNotes(plans: readonly ClassPlan[], catalog: Catalog, existing: Folder, style: Style): string[] {
  const [onInsert, onUpdate]: string[][] = [[], []];
  for (const plan of style.ownClasses ? plans : []) {
    const { table } = plan;
    const ownSource = existing.get(`${plan.file}.${style.lang}`)?.join('\n') ?? '';
    for (const [i, column] of table.columns.entries()) {
      if (!isNeededByInsert(table, column) || plan.fields[i].options.defaultValue) continue;
      const label = `${table.name}.${column.name}`;
      if (looksLike('updated', column) && !column.setByTrigger.update && !ownSource.includes('onUpdate'))
        onUpdate.push(label);
      if (isNew(plan, column) && (looksLike('created', column) || isMadeUpId(table, column, catalog)))
        onInsert.push(label);
    }
  }
  const note = (columns: string[], problem: string, remedy: string): string[] =>
    columns.length === 0
      ? []
      : [`${problem} ${listed(columns)}: NOT NULL, with no default. ${remedy}; see pgrecord's docs/adopting.md.`];
  return [
    ...note(onInsert, 'Nothing fills', 'Add a default, name a time under "timestamps", or give your class an onInsert'),
    ...note(onUpdate, 'Nothing keeps up to date', 'Name such a column under "timestamps" in the project file'),
  ];
}

export function unstampedNotes(plans: readonly ClassPlan[], { stamps }: Choices): string[] {
  const columns = plans.flatMap(({ table, fields }) =>
    table.columns.flatMap((column, i) => {
      if (!stamps.has(column) || fields[i].options.defaultValue) return [];
      const reason = table.isView ? 'in a view' : column.generated ? 'generated' : `of type ${column.typeName}`;
      return { isView: table.isView, label: `${table.name}.${column.name} (${reason})` };
    }),
  );
  // Views come last, so that they do not crowd out what may be a mistake.
  const labels = preferring(columns, ({ isView }) => !isView).map(({ label }) => label);
  if (labels.length === 0) return [];
  return [`timestamps does not set ${listed(labels)}. It needs a timestamp or date column that can be written.`];
}

export function skipNote(name: string): string {
  return `There is no column "${name}" to skip. If it has been dropped, take it out of "skip".`;
}

/** A subclass cannot change the type of a property, so a codec in its own `fields` leaves the types wrong. */
export function codecNotes(folder: string, plans: readonly ClassPlan[], existing: Folder, style: Style): string[] {
  return (style.ownClasses && style.lang === 'ts' ? plans : []).flatMap(({ file }) =>
    /\bstatic\b[\w\s]*\bfields\b[^]*\bcodec\b/.test(existing.get(`${file}.ts`)?.join('\n') ?? '')
      ? `${path.join(folder, file)}.ts gives a field a codec, which does not change the type of a generated property. ` +
        'Name the codec under "codecs" in the project file, and the property gets its type.'
      : [],
  );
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
    // `tsc` may have compiled the folder in place.
    const isCompiled = file.startsWith(GENERATED) || (file.endsWith('.js') && existing.has(file.replace(/js$/, 'ts')));
    const isOrphan = !sources.has(GENERATED + file) && !isGenerated(file, lines) && extendsGenerated(file, lines);
    return isOrphan && !isCompiled
      ? `${path.join(folder, file)} is yours, and the class that it extends is no longer generated. Remove it, or move its code.`
      : [];
  });
}

export function extendsGenerated(file: string, lines: readonly string[]): boolean {
  const stem = GENERATED + path.posix.parse(file).name;
  return lines.some((line) => ['.', "'", '"'].some((end) => line.includes(stem + end)));
}
