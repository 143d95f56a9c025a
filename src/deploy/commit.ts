// Reads the files of a git commit.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { UsageError } from '../errors.js';

async function git(folder: string, args: string[], input?: string): Promise<Buffer> {
  // In a hook, git sets these for the top of the work tree.
  const env = { ...process.env, GIT_DIR: undefined, GIT_WORK_TREE: undefined, GIT_INDEX_FILE: undefined };
  const running = promisify(execFile)('git', ['--literal-pathspecs', '-C', folder, ...args], {
    env,
    encoding: 'buffer',
    maxBuffer: Infinity,
  });
  running.child.stdin!.on('error', () => {}).end(input);
  try {
    return (await running).stdout;
  } catch (cause) {
    const { code, stderr } = cause as { code: unknown; stderr: Buffer };
    const reason = code === 'ENOENT' ? 'git is not installed.' : `git says: ${String(stderr).trim()}`;
    throw new UsageError(`migrate check needs git to tell which migrations are new, and ${reason}`, { cause });
  }
}

const entriesIn = (output: Buffer): string[] => String(output).split('\0').filter(Boolean);

export const nameIn = (folder: string, file: string): string => path.relative(folder, file).replaceAll(path.sep, '/');

export class Commit {
  private constructor(
    /** As the user named it. */
    readonly ref: string,
    private readonly id: string,
    private readonly project: string,
  ) {}

  /** @param folder The project's, which is in the repository. */
  static async named(ref: string, folder: string): Promise<Commit> {
    await git(folder, ['rev-parse', '--git-dir']);
    const id = await git(folder, ['rev-parse', '--verify', '--end-of-options', `${ref}^{commit}`]).catch(
      (cause: Error) => {
        throw new UsageError(
          `git knows no commit "${ref}". Name the one that is deployed with --against; in a shallow clone, fetch it first.`,
          { cause },
        );
      },
    );
    return new Commit(ref, String(id).trim(), fs.realpathSync(folder));
  }

  /** The text of a file of the project's folder. Undefined if the commit lacks it. */
  async textOf(name: string): Promise<string | undefined> {
    return await git(this.project, ['cat-file', 'blob', `${this.id}:./${name}`]).then(String, () => undefined);
  }

  /** The id of each file that it has in a folder, by its path there. The folder may be gone. */
  async filesIn(folder: string): Promise<Map<string, string>> {
    const real = fs.existsSync(folder) ? fs.realpathSync(folder) : path.resolve(folder);
    const within = path.relative(this.project, real) || '.';
    const entries = entriesIn(await git(this.project, ['ls-tree', '-r', '-z', this.id, '--', `${within}/`]));
    return new Map(
      entries.map((entry) => {
        const [, id, name] = /^\d+ \w+ (\w+)\t(.*)$/s.exec(entry)!;
        return [nameIn(real, path.join(this.project, name)), id];
      }),
    );
  }

  /** The absolute paths of the files in a folder that have been edited since. */
  async editedIn(folder: string): Promise<Set<string>> {
    const args = ['diff', '-z', '--name-only', '--relative', '--no-renames', '--diff-filter=M', this.id, '--', '.'];
    return new Set(entriesIn(await git(folder, args)).map((name) => path.resolve(folder, name)));
  }

  /** The text of each source file that it has in a folder, by its path there. */
  async sourcesIn(folder: string): Promise<Map<string, string>> {
    const files = [...(await this.filesIn(folder))].filter(([name]) => /\.[jt]s$/.test(name));
    // Each comes as a line that ends with its size, its bytes, and a line end.
    const all = await git(this.project, ['cat-file', '--batch'], files.map(([, id]) => `${id}\n`).join(''));
    const sources = new Map<string, string>();
    let at = 0;
    for (const [name] of files) {
      const start = all.indexOf('\n', at) + 1;
      const end = start + Number(all.toString('latin1', at, start).split(' ')[2]);
      sources.set(name, all.toString('utf8', start, end));
      at = end + 1;
    }
    return sources;
  }
}
