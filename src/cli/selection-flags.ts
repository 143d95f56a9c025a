import type { SelectionOptions } from '../generator/selection.js';

export const SELECTION_FLAGS = {
  schema: { type: 'string', multiple: true },
  'all-schemas': { type: 'boolean' },
  table: { type: 'string', multiple: true },
  exclude: { type: 'string', multiple: true },
} as const;

export const SELECTION_HELP = `
  --schema S          Read schema S instead of public; repeatable
  --all-schemas       Read every schema
  --table T           Read only table or view T, or SCHEMA.T; repeatable
  --exclude T         Leave T out; repeatable`;

export function selectionOf(flags: {
  schema?: string[];
  'all-schemas'?: boolean;
  table?: string[];
  exclude?: string[];
}): SelectionOptions {
  return { schemas: flags.schema, allSchemas: flags['all-schemas'], tables: flags.table, exclude: flags.exclude };
}
