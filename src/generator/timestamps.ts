// The `timestamps` option, and the columns that look as if they need it.
import { checkOptions, kindOf, toList } from '../checks.js';
import { UsageError } from '../errors.js';
import type { FieldOptions } from '../record/table/field.js';
import { valueNow } from '../sql/fragment.js';
import type { CatalogColumn, Table } from './catalog.js';
import { wordsOf } from './naming.js';

export type Stamp = 'created' | 'updated';
export type Timestamps = { readonly [Kind in Stamp]?: string | readonly string[] | undefined };

const STAMPS = ['created', 'updated'] as const;
const USUAL_NAMES = {
  created: /^(?:date ?)?(?:created?|inserted)(?: ?(?:at|on|date|time))?$/,
  updated: /^(?:last ?|date ?)?(?:updated?|modified)(?: ?(?:at|on|date|time))?$/,
};

/** Each name with its kind. `updated` comes last, since it does all that `created` does. */
export function stampNames(timestamps: Timestamps = {}): [name: string, stamp: Stamp][] {
  checkOptions(timestamps, STAMPS, 'timestamps');
  return STAMPS.flatMap((stamp) =>
    toList(timestamps[stamp] ?? []).map((name): [string, Stamp] => {
      if (typeof name === 'string') return [name, stamp];
      throw new UsageError(`timestamps: ${stamp} must be the name of a column or a list of them, got ${kindOf(name)}.`);
    }),
  );
}

/** The options of a field with what keeps its time, if it can hold one and can be written. */
export function stamped(table: Table, options: FieldOptions, stamp: Stamp | undefined): FieldOptions {
  const holdsTime = ['timestamp', 'timestamptz', 'date'].includes(options.type) && !options.array;
  if (!stamp || !holdsTime || table.isView || options.generated) return options;
  return { ...options, defaultValue: valueNow, updateValue: stamp === 'updated' ? valueNow : undefined };
}

export function looksLike(stamp: Stamp, { name, typeName }: CatalogColumn): boolean {
  return /^(?:timestamp[\w ]*|date)$/.test(typeName) && USUAL_NAMES[stamp].test(wordsOf(name).join(' '));
}

/** What `init` proposes. A name is left out if a trigger keeps each of its columns already. */
export function proposeTimestamps(tables: readonly Table[]): Timestamps | undefined {
  const columns = tables.flatMap(({ isView, columns }) => (isView ? [] : columns));
  const entries = STAMPS.flatMap((stamp) => {
    const isUnkept = ({ generated, setByTrigger }: CatalogColumn): boolean =>
      !generated && !setByTrigger[stamp === 'created' ? 'insert' : 'update'];
    const names = [...new Set(columns.filter((one) => looksLike(stamp, one) && isUnkept(one)).map(({ name }) => name))];
    return names.length === 0 ? [] : [[stamp, names.length === 1 ? names[0] : names] as const];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
