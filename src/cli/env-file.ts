import { parse } from 'dotenv';
import { readText } from '../migrate/sql-files/read-text.js';

const REFERENCE = /(\\?)\$\{(\w+)(?::-([^${}]*))?\}/g;

/** Sets the variables of a file that are not set already, with each `${VAR}` in them filled in where VAR is defined. */
export async function loadEnvFile(file: string): Promise<void> {
  const written = new Map(Object.entries(parse(await readText(file))));
  function valueOf(name: string, within: readonly string[]): string | undefined {
    const [text, set] = [written.get(name), Object.hasOwn(process.env, name) ? process.env[name] : undefined];
    // Node may have read the file before us, without filling anything in.
    if (text === undefined || (set !== undefined && set !== text)) return set;
    if (within.includes(name)) return undefined;
    return text.replace(REFERENCE, (reference, escape: string, inner: string, fallback: string | undefined) => {
      if (escape) return reference.slice(1);
      const value = valueOf(inner, [...within, name]);
      return (fallback === undefined ? value : value || fallback) ?? reference;
    });
  }
  Object.assign(process.env, Object.fromEntries(Array.from(written.keys(), (name) => [name, valueOf(name, [])])));
}
