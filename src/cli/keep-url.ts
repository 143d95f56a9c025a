// How `init` keeps the URL that it was given: in the file of variables, and out of git.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { parsePgliteUrl } from '../connection/pglite/pool.js';
import { readText } from '../migrate/sql-files/read-text.js';

/** Adds lines in the manner of those that are there. A file in UTF-16 becomes one in UTF-8. */
async function appendLines(file: string, lines: readonly string[], mode?: number): Promise<void> {
  const bytes = fs.existsSync(file) ? fs.readFileSync(file) : Buffer.alloc(0);
  const old = bytes.includes(0) ? Buffer.from(await readText(file)) : bytes;
  const end = old.includes('\r\n') ? '\r\n' : '\n';
  const start = old.length === 0 || String(old).endsWith('\n') ? '' : end;
  fs.writeFileSync(file, Buffer.concat([old, Buffer.from(start + lines.join(end) + end)]), { mode });
}

const isTracked = (file: string): boolean => spawnSync('git', ['ls-files', '--error-unmatch', '--', file]).status === 0;

/** What stands in the way of keeping the URL in that file, as a sentence for the user. */
export function obstacleTo(url: string, envFile: string): string | undefined {
  const remedy = 'Other commands need --url too, or that URL in DATABASE_URL.';
  if (process.env.DATABASE_URL) return `The URL was not saved, since DATABASE_URL is set to another. ${remedy}`;
  const hasPassword = /:\/\/[^/]*:.*@|password=/i.test(url);
  return hasPassword && isTracked(envFile)
    ? `The URL was not saved, since git tracks ${envFile}. ${remedy}`
    : undefined;
}

export async function saveUrl(url: string, envFile: string): Promise<void> {
  // Readers of such a file take `$` for a variable, and `#` outside quotes for a comment.
  const text = parsePgliteUrl(url) ? url : url.replaceAll('$', '%24');
  await appendLines(envFile, [`DATABASE_URL=${text.includes('#') ? `"${text}"` : text}`], 0o600);
}

/** Lists the file of variables and a PGlite folder in `.gitignore`, and gives what it added. */
export async function keepOutOfGit(envFile: string | undefined, url: string | undefined): Promise<string[]> {
  const listed = fs.existsSync('.gitignore') ? fs.readFileSync('.gitignore', 'utf8').split('\n') : undefined;
  const isIgnored = (name: string): boolean =>
    listed?.some((line) => line.trim().replace(/^\/|\/$/g, '') === name) ||
    spawnSync('git', ['-c', 'core.excludesFile=', 'check-ignore', '--', name]).status === 0;
  const names = [envFile, parsePgliteUrl(url)?.folder]
    .flatMap((name) => (name ? path.relative('.', name).replaceAll(path.sep, '/') : []))
    .filter(
      (name) => name && !/^\.\.(?:\/|$)/.test(name) && !path.isAbsolute(name) && !isIgnored(name) && !isTracked(name),
    );
  if (names.length > 0 && !listed && !isIgnored('node_modules')) names.unshift('node_modules');
  if (names.length > 0)
    await appendLines(
      '.gitignore',
      names.map((name) => name.replace(/^[#!]|[*?[]/g, '\\$&')),
    );
  return names;
}
