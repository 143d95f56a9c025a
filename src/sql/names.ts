import { kindOf } from '../checks.js';
import { UsageError } from '../errors.js';
import { escapeInSlices } from '../types/text.js';

export function quoteName(name: unknown): string {
  if (typeof name !== 'string') throw new UsageError(`An identifier must be a string, got ${kindOf(name)}.`);
  if (name === '' || name.includes('\0') || !name.isWellFormed())
    throw new UsageError('An identifier cannot be empty, or hold a NUL character or a lone surrogate.');
  return `"${name.replaceAll('"', '""')}"`;
}

/** A string constant that means the same whatever `standard_conforming_strings` is. */
export function quoteLiteral(text: string): string {
  const quoted = `'${escapeInSlices(text, (slice) => slice.replace(/['\\]/g, '$&$&'))}'`;
  return text.includes('\\') ? ` E${quoted}` : quoted;
}

/** The column name that a key has by default: `joinedAt` is `joined_at`, `userID` is `user_id`. */
export function snakeCase(key: string): string {
  return key.replace(/(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll})/gu, '_').toLowerCase();
}

/** `joined_at` is `joinedAt`. Leading underscores and existing capitals stay. */
export function camelCase(name: string): string {
  return name.replace(/(?<=[^_])_+([\p{L}\d])/gu, (_, first: string) => first.toUpperCase());
}

/** The table in which `migrate` keeps its history, and which the generator leaves out. */
export const HISTORY_TABLE = 'pgrecord_migrations';
