import path from 'node:path';
import { checkArity, checkOptions } from '../checks.js';
import { UsageError } from '../errors.js';
import { inert } from '../inert.js';
import type { Catalog, Table } from './catalog.js';
import { type ChoiceOptions, type Choices, readChoices } from './choices.js';
import { nameClasses } from './classes.js';
import { type NumberOptions, planField } from './fields.js';
import { isHistoryTable } from './history-tables.js';
import { parseImported } from './imported.js';
import { nameMembers } from './members.js';
import {
  codecNotes,
  extendsGenerated,
  orphanNotes,
  periodNote,
  privacyNotes,
  skipNote,
  unfilledNotes,
  unstampedNotes,
} from './notes.js';
import { type FileChange, GENERATED, inTheWay, isGenerated, readFolder, synchronize } from './output.js';
import { columnId, type Previous, readPrevious, tableId } from './previous.js';
import { findRelations } from './relations.js';
import { type ClassPlan, type ImportExtension, type Language, renderClass, renderIndex, renderStub } from './render.js';
import { readDatabase, select, SELECTION_OPTIONS, type SelectionOptions } from './selection.js';
import { skipColumns } from './skip.js';

export interface GenerateOptions extends SelectionOptions, NumberOptions, ChoiceOptions {
  /** The folder for the classes. */
  out: string;
  /** `'ts'` by default; `'js'` writes ES modules. */
  lang?: Language | undefined;
  /** How the files import each other; `'js'` by default. */
  importExtension?: ImportExtension | undefined;
  /** Writes models into `generated/`, and once for each a subclass that is the user's. A folder that has them keeps them. */
  ownClasses?: boolean | undefined;
  /** A subclass of `SQL.Model` for all the classes to extend: `'AppModel from ../base.js'`. */
  base?: string | undefined;
  /** Writes nothing, and only reports the changes. */
  check?: boolean | undefined;
  /** Hears of what may need the user's attention. */
  onNote?: ((note: string) => void) | undefined;
}

export interface GenerateResult {
  classes: string[];
  /** Empty if the folder was up to date. */
  changes: FileChange[];
}

const GENERATE_CHOICES = {
  lang: ['ts', 'js'],
  importExtension: ['js', 'ts', 'none'],
  bigint: ['string', 'number', 'bigint'],
  numeric: ['string', 'number'],
};
const MODEL_OPTIONS = ['timestamps', 'base'] as const;
const OTHER_OPTIONS = [
  ...['out', 'private', 'public', 'names', 'types', 'codecs', 'skip'],
  ...[...MODEL_OPTIONS, 'ownClasses', 'check', 'onNote'],
];

function validate(options: GenerateOptions): void {
  checkOptions(options, [...OTHER_OPTIONS, ...Object.keys(GENERATE_CHOICES), ...SELECTION_OPTIONS], 'generate');
  if (typeof options.out !== 'string' || options.out === '')
    throw new UsageError('generate needs out, the folder to write to.');
  for (const [name, choices] of Object.entries(GENERATE_CHOICES)) {
    const choice = options[name as keyof typeof GENERATE_CHOICES];
    if (choice !== undefined && !choices.includes(choice))
      throw new UsageError(`${name} must be one of: ${choices.join(', ')}.`);
  }
  if (
    options.lang === 'js' &&
    ((options.importExtension ?? 'js') === 'ts' || Object.keys(options.types ?? {}).length > 0)
  )
    throw new UsageError("types, and an importExtension of 'ts', are for TypeScript, and lang is 'js'.");
}

function planClasses(
  catalog: Catalog,
  previous: Previous,
  choices: Choices,
  ownClasses: boolean,
  options: GenerateOptions,
): ClassPlan[] {
  const named = nameClasses(catalog.tables, previous, choices, ownClasses);
  const naming = {
    ownClasses,
    choices,
    relations: findRelations(catalog),
    classes: new Map(named.map((one) => [one.table, one])),
  };
  const elsewhere = new Set(catalog.tables.flatMap(({ schema, name }) => (schema === 'public' ? [] : name)));
  const folders = [path.join(options.out, ownClasses ? GENERATED : ''), options.out, '.'];
  const sources = { bigint: options.bigint, numeric: options.numeric, types: catalog.types, choices, folders };
  const base = options.base === undefined ? undefined : parseImported('base', options.base, folders);
  return named.map((one) => {
    const { table } = one;
    const members = nameMembers(one, naming);
    const fields = table.columns.map((column) => planField(table, column, members.keys.get(column.name)!, sources));
    // `public` only beside a namesake or off the URL's path, since a program with a schema for each tenant relies on the search path.
    const namesSchema = table.schema !== 'public' || catalog.home !== 'public' || elsewhere.has(table.name);
    return { ...one, ...members, fields, namesSchema, base };
  });
}

/** Writes a class for each table and view, and an index that exports them all. Names that the folder has keep their meaning. */
export async function generate(options: GenerateOptions): Promise<GenerateResult> {
  checkArity(arguments, 1, 'generate');
  validate(options);
  const { out, lang = 'ts', importExtension = 'js', check = false, onNote } = options;
  const database = await readDatabase(options);
  const existing = await readFolder(out);
  const previous = readPrevious(out, existing);
  const ownClasses = options.ownClasses === true || previous.ownClasses;
  const forModels = MODEL_OPTIONS.find((name) => options[name] !== undefined);
  if (forModels && !ownClasses) throw new UsageError(`${forModels} is for models. Set ownClasses: true.`);
  const choices = readChoices(options, database, previous);
  // A folder keeps a class that it has, and one without a project file keeps the older rules.
  if (!ownClasses && choices.notSkipped.length > 0)
    throw new UsageError(`There is no column "${choices.notSkipped[0]}" to skip.`);
  const isLeftOut = (table: Table): boolean =>
    ownClasses && isHistoryTable(table) && !previous.classes.has(tableId(table.schema, table.name));
  const chosen = skipColumns(select(database, options, isLeftOut), choices.skipped);
  const classes = planClasses(chosen, previous, choices, ownClasses, options);

  const style = { lang, importExtension, ownClasses };
  const plans = new Map(classes.map((plan) => [plan.table, plan]));
  const [sources, stubs] = [new Map<string, string[]>(), new Map<string, string[]>()];
  const absent = new Set(choices.privateColumns);
  for (const plan of classes) {
    const file = `${plan.file}.${lang}`;
    sources.set((ownClasses ? GENERATED : '') + file, renderClass(plan, plans, style));
    for (const { name } of plan.table.columns) absent.delete(columnId(plan.table.schema, plan.table.name, name));
    if (!ownClasses) continue;
    stubs.set(file, renderStub(plan, style));
    const lines = existing.get(file);
    if (lines && !existing.has(GENERATED + file) && !isGenerated(file, lines) && !extendsGenerated(file, lines))
      throw inTheWay(out, file);
  }
  sources.set(`index.${lang}`, renderIndex(classes, [...absent], style));
  const changes = await synchronize(out, existing, sources, stubs, check);

  const notes = [
    ...classes.flatMap((plan) => privacyNotes(plan, choices, ownClasses)),
    ...unfilledNotes(classes, chosen, existing, style),
    ...unstampedNotes(classes, choices),
    ...choices.notSkipped.map(skipNote),
    ...codecNotes(out, classes, existing, style),
    ...chosen.periodKeys.map(periodNote),
    ...orphanNotes(out, existing, sources),
  ];
  if (ownClasses && !previous.ownClasses && previous.classes.size > 0 && !check)
    notes.push(`The classes in ${out} keep their names and files. They are now yours to edit, and extend SQL.Model.`);
  for (const note of notes) onNote?.(inert(note));
  return { classes: classes.map(({ className }) => className), changes };
}
