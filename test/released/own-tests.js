// Runs the last release's tests, as git has them, against today's package. Arguments go to vitest, as filters.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { pack, root, run, temporaryFolder } from '../../scripts/user-project.js';
import { EXCEPTIONS } from './exceptions.js';
import { hasLastRelease, LAST_RELEASE, unpackLastRelease } from './last-release.js';

/** The release's own settings, but `pgrecord` is the built package and not the source. */
const CONFIG = `import released from './vitest.config.ts';

const dist = import.meta.dirname + '/dist/';

export default (env) => ({
  resolve: {
    alias: [
      { find: /^pgrecord$/, replacement: dist + 'index.mjs' },
      { find: /^pgrecord\\/(\\w+)$/, replacement: dist + '$1.named.mjs' },
    ],
  },
  test: { ...released(env).test, server: { deps: { inline: [dist] } } },
});
`;

/** A checkout of the release, with today's package in place of its source. */
function prepare() {
  const dir = temporaryFolder();
  fs.chmodSync(dir, 0o755);
  unpackLastRelease(dir);
  for (const folder of ['src', 'bin']) fs.rmSync(path.join(dir, folder), { recursive: true });
  const built = ['bin', 'dist', 'package.json', 'schema.json'].map((name) => `package/${name}`);
  run(dir, 'tar', ['-xzf', pack(), '--strip-components=1', ...built]);
  // In the source, which the tests were written for, these entry points have no default export.
  for (const entry of ['filter', 'generator', 'migrate', 'testing', 'changes', 'blobs'])
    fs.writeFileSync(path.join(dir, `dist/${entry}.named.mjs`), `export * from './${entry}.mjs';\n`);
  fs.symlinkSync(path.join(root, 'node_modules'), path.join(dir, 'node_modules'));
  // The tests' support files import this one internal, and call it only on PGlite.
  fs.mkdirSync(path.join(dir, 'src/connection/session'), { recursive: true });
  fs.writeFileSync(path.join(dir, 'src/connection/session/pool.js'), 'export const createPool = undefined;\n');
  fs.writeFileSync(path.join(dir, 'packaged.config.js'), CONFIG);
  return dir;
}

/** Each test as `{ name, status, messages }`. A file that fails outside its tests counts as a test of its own. */
function runTests(dir, filters) {
  const args = ['vitest', 'run', '-c', 'packaged.config.js', '--reporter=json', '--outputFile=report.json', ...filters];
  const { status, stderr } = spawnSync('npx', args, { cwd: dir, encoding: 'utf8', maxBuffer: Infinity });
  const report = JSON.parse(fs.readFileSync(path.join(dir, 'report.json'), 'utf8'));
  const tests = report.testResults.flatMap(({ name, message, assertionResults }) => {
    const file = path.relative(fs.realpathSync(dir), name);
    const own = assertionResults.map(({ fullName, status, failureMessages }) => {
      return { name: `${file} > ${fullName}`, status, messages: failureMessages };
    });
    return message ? [...own, { name: file, status: 'failed', messages: [message] }] : own;
  });
  if (status !== 0 && !tests.some((test) => test.status === 'failed')) throw new Error(`vitest failed:\n${stderr}`);
  return tests;
}

function judge(tests, isWhole) {
  const failed = tests.filter(({ status }) => status === 'failed');
  const excepted = Object.values(EXCEPTIONS).flat();
  const broken = failed.filter(({ name }) => !excepted.includes(name));
  const needless = isWhole ? excepted.filter((name) => !failed.some((test) => test.name === name)) : [];
  for (const { name, messages } of broken) console.error(`FAILED ${name}\n${messages.join('\n').slice(0, 2000)}\n`);
  for (const name of needless) console.error(`This exception names no failing test: ${name}`);
  const passed = tests.filter(({ status }) => status === 'passed').length;
  console.log(`The tests of ${LAST_RELEASE}: ${passed} passed, ${failed.length - broken.length} excepted.`);
  return passed > 0 && broken.length + needless.length === 0;
}

const filters = process.argv.slice(2);
if (!hasLastRelease()) console.log(`Skipped the tests of ${LAST_RELEASE}: this clone does not have that commit.`);
else if (!judge(runTests(prepare(), filters), filters.length === 0)) process.exitCode = 1;
