// A project in a git repository, for the commands that are run before a deploy.
import { execFileSync } from 'node:child_process';
import { onTestFinished } from 'vitest';
import { createDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';
import { pgrecord } from '../support/processes.js';

export const NO_TRANSACTION = '-- pgrecord: no-transaction\n';

export const projectFile = (generate = {}) => JSON.stringify({ generate: { out: 'models', lang: 'js', ...generate } });

export async function newProject(files = {}) {
  const folder = scratch({ 'pgrecord.config.json': projectFile(), ...files });
  const { url, drop } = await createDatabase();
  onTestFinished(drop);
  const git = (...args) =>
    execFileSync(
      'git',
      ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false', ...args],
      { cwd: folder.dir },
    );
  git('init', '-q');
  const run = (...args) => pgrecord(url, args, { cwd: folder.dir });
  async function must(...args) {
    const { code, stdout, stderr } = await run(...args);
    if (code !== 0) throw new Error(`pgrecord ${args.join(' ')}: ${stdout}${stderr}`);
    return stdout;
  }
  const commit = () => void (git('add', '-A'), git('commit', '-qm', 'deploy', '--allow-empty'));
  return {
    ...folder,
    url,
    git,
    run,
    must,
    commit,
    /** Applies the migrations, generates the classes and commits both. */
    deploy: async () => (await must('migrate', 'up'), await must('generate'), commit()),
    /** The report of `migrate check`, on the test's server unless other flags are given. */
    async report(flags = ['--scratch', url]) {
      const { code, stdout, stderr } = await run('migrate', 'check', '--json', ...flags);
      if (!stdout) throw new Error(stderr);
      return { code, ...JSON.parse(stdout) };
    },
  };
}
