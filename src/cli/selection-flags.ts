import type { SelectionOptions } from '../generator/selection.js';
import type { Project } from './project-file.js';

export const SELECTION_FLAGS = {
  schema: { type: 'string', multiple: true },
  'all-schemas': { type: 'boolean' },
  table: { type: 'string', multiple: true },
  exclude: { type: 'string', multiple: true },
} as const;

export const SELECTION_HELP = `
  --schema S          Read schema S instead of public or the URL's; repeatable
  --all-schemas       Read every schema
  --table T           Read only table or view T, or SCHEMA.T; repeatable
  --exclude T         Leave T out; repeatable`;

/** A flag that chooses schemas or tables replaces all that the project file says of those. */
export function selectionOf(
  flags: { schema?: string[]; 'all-schemas'?: boolean; table?: string[]; exclude?: string[] },
  { generate: file = {} }: Project,
): SelectionOptions {
  const { schema, 'all-schemas': all } = flags;
  const { schemas, allSchemas } = schema || all ? { schemas: schema, allSchemas: all } : file;
  return {
    schemas,
    allSchemas,
    tables: flags.table ?? file.tables,
    exclude: flags.exclude ?? (flags.table ? undefined : file.exclude),
  };
}
