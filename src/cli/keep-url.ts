// How `init` keeps the URL that it was given: in the file of variables, and out of git.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { parse } from 'dotenv';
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

/** A command has made a PGlite folder in DATABASE_URL absolute. */
function isSameUrl(url: string, other: string | undefined): boolean {
  const folders = [url, other].map((one) => parsePgliteUrl(one)?.folder);
  return url === other || (folders.every(Boolean) && path.resolve(folders[0]!) === path.resolve(folders[1]!));
}

/** Says whether to save the URL in the file of variables, and what the user has to know about the next command's database. */
export async function planForUrl(url: string, envFile: string): Promise<{ saves: boolean; warning?: string }> {
  const written = fs.existsSync(envFile) ? parse(await readText(envFile)).DATABASE_URL : undefined;
  const set = process.env.DATABASE_URL;
  const notSaved = (reason: string): string =>
    `The URL was not saved, since ${reason}. Other commands need --url too, or that URL in DATABASE_URL.`;
  if (written && !isSameUrl(url, written.includes('$') ? set : written))
    return { saves: false, warning: notSaved(`${envFile} has another DATABASE_URL`) };
  if (!written && /:\/\/[^/]*:.*@|password=/i.test(url) && isTracked(envFile))
    return { saves: false, warning: notSaved(`git tracks ${envFile}`) };
  if (!set || isSameUrl(url, set)) return { saves: !written };
  return { saves: !written, warning: `This shell has another DATABASE_URL, which wins over ${envFile}. Unset it.` };
}

export async function saveUrl(url: string, envFile: string): Promise<void> {
  // Readers of such a file take `$` for a variable, and `#` outside quotes for a comment.
  const text = url.replace(/^\w+:\/\/[^/]*@/, (login) => login.replaceAll('$', '%24'));
  await appendLines(envFile, [`DATABASE_URL=${text.includes('#') ? `"${text}"` : text}`], 0o600);
}

/** Lists the file of variables and a PGlite folder in `.gitignore`, and gives what it added. */
export async function keepOutOfGit(envFile: string | undefined, url: string | undefined): Promise<string[]> {
  const listed = fs.existsSync('.gitignore') ? fs.readFileSync('.gitignore', 'utf8').split('\n') : undefined;
  function isIgnored(name: string): boolean {
    const { status } = spawnSync('git', ['-c', 'core.excludesFile=', 'check-ignore', '--', name]);
    // Outside a repository, git has no answer.
    return status === 0 || (status !== 1 && !!listed?.some((line) => line.trim().replace(/^\/|\/$/g, '') === name));
  }
  const names = [envFile, parsePgliteUrl(url)?.folder]
    .flatMap((name) => (name ? path.relative('.', name).replaceAll(path.sep, '/') : []))
    .filter(
      (name) => name && !/^\.\.(?:\/|$)/.test(name) && !path.isAbsolute(name) && !isIgnored(name) && !isTracked(name),
    );
  if (names.length > 0 && !listed && !isIgnored('node_modules')) names.unshift('node_modules');
  // Without its slash, `db` would also stand for `src/db`.
  const lines = names.map(
    (name) => `${/^(?:\.|node_modules$)/.test(name) ? '' : '/'}${name.replace(/[*?[]/g, '\\$&')}`,
  );
  if (lines.length > 0) await appendLines('.gitignore', lines);
  return names;
}
