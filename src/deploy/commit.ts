// Reads the files of a git commit.
import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { UsageError } from '../errors.js';

async function git(folder: string, args: string[], input?: string): Promise<Buffer> {
  const running = promisify(execFile)('git', ['--literal-pathspecs', '-C', folder, ...args], {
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

export class Commit {
  private constructor(
    /** As the user named it. */
    readonly ref: string,
    private readonly id: string,
  ) {}

  /** @param folder One in the repository. */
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
    return new Commit(ref, String(id).trim());
  }

  /** The files that it has in a folder which is still there, by their absolute paths. */
  async filesIn(folder: string): Promise<Set<string>> {
    const names = entriesIn(await git(folder, ['ls-tree', '-r', '-z', '--name-only', this.id]));
    return new Set(names.map((name) => path.resolve(folder, name)));
  }

  /** Those of them that have been edited since. */
  async editedIn(folder: string): Promise<Set<string>> {
    const args = ['diff', '-z', '--name-only', '--relative', '--no-renames', '--diff-filter=M', this.id, '--', '.'];
    return new Set(entriesIn(await git(folder, args)).map((name) => path.resolve(folder, name)));
  }

  /**
   * The text of each source file that it has in a folder, by its path there.
   * @param project A folder in the repository that is still there.
   */
  async sourcesIn(folder: string, project: string): Promise<Map<string, string>> {
    const within = `${path.relative(project, folder) || '.'}/`;
    const files = entriesIn(await git(project, ['ls-tree', '-r', '-z', this.id, '--', within]))
      .map((entry) => /^\d+ blob (\w+)\t(.*\.[jt]s)$/s.exec(entry))
      .filter((match) => match !== null);
    // Each comes as a line that ends with its size, its bytes, and a line end.
    const all = await git(project, ['cat-file', '--batch'], files.map(([, id]) => `${id}\n`).join(''));
    const sources = new Map<string, string>();
    let at = 0;
    for (const [, , name] of files) {
      const start = all.indexOf('\n', at) + 1;
      const end = start + Number(all.toString('latin1', at, start).split(' ')[2]);
      sources.set(
        path.relative(folder, path.join(project, name)).replaceAll(path.sep, '/'),
        all.toString('utf8', start, end),
      );
      at = end + 1;
    }
    return sources;
  }
}
