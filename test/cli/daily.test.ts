// The console, migrate status for CI, and help with mistakes.
import { expect, onTestFinished, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';
import { pgrecord } from '../support/processes.js';

const db = useDatabase('CREATE TABLE notes (id serial PRIMARY KEY, body text)');

async function inConsole(lines, ...flags) {
  const { dir, read, write } = scratch({ 'pgrecord.config.json': '{ "generate": { "out": "models", "lang": "js" } }' });
  await pgrecord(db.url, ['generate'], { cwd: dir });
  write({ 'models/note.js': `import SQL from 'pgrecord'; SQL.connect();\n${read('models/note.js')}` });
  const running = pgrecord(db.url, ['console', ...flags], { cwd: dir });
  running.child.stdin.end(lines.join('\n'));
  return await running;
}

test('the console has the classes and await, and shows the result of a promise', async () => {
  const { code, stdout } = await inConsole([
    'const note = await Note.create({',
    "  body: 'kept' })",
    'Note.count()',
    '(await Note.findOne(sql`id = ${note.id}`)).body',
  ]);
  expect({ code, stdout }).toEqual({ code: 0, stdout: "1\n'kept'\n" });
  expect(await db.observe('DELETE FROM notes RETURNING body')).toEqual([{ body: 'kept' }]);
});

test.each(['await Note.find({ nope: 1 })', 'Note.find({ nope: 1 })', 'nope'])(
  'a piped script ends at the error of %s',
  async (line) => {
    const result = await inConsole([line, 'await Note.create({})']);
    expect(result).toMatchObject({ code: 1, stdout: expect.stringContaining('nope') });
    expect(await db.observe('SELECT FROM notes')).toEqual([]);
  },
);

test.each([
  [['1', 'await Note.create({', "  body: 'a'"], 'Line 2 was not run: the statement that starts there never ends'],
  [['1', '`a text', ''], 'Line 2 was not run'],
  [['1', 'if (true) {', '.exit'], 'Line 2 was not run'],
  [['1', 'if (true) {', '.break', '2'], 'Line 2 was not run'],
  [['1', '.load absent.js', '2'], 'Line 2 was not run: its file'],
  [['1', '  .toFixed()', '2'], 'Line 2 was not run: a line that starts with a dot'],
])('piped input that is not run is a failure: %j', async (lines, problem) => {
  expect(await inConsole(lines)).toEqual({
    code: 1,
    stdout: expect.stringMatching(/^1\n(?!.*2)/s),
    stderr: expect.stringContaining(problem),
  });
});

test('piped input that Ctrl-C cuts short is a failure', async () => {
  const running = pgrecord(db.url, ['console'], { cwd: scratch({ 'package.json': '{}' }).dir });
  running.child.stdout.once('data', () => running.child.kill('SIGINT'));
  running.child.stdin.end("1\nawait SQL.query('SELECT pg_sleep(30)')\n2\n");
  expect(await running).toMatchObject({ code: 130, stdout: expect.not.stringMatching(/^2$/m) });
});

test('--sandbox rolls back, also what a transaction committed', async () => {
  const lines = ["await SQL.transaction(() => Note.create({ body: 'a' })), await Note.count()", '.exit', '2'];
  expect(await inConsole(lines, '--sandbox')).toMatchObject({ code: 0, stdout: '1\n' });
  expect(await db.observe('SELECT FROM notes')).toEqual([]);
});

test('on a terminal, the console completes names and remembers lines for the next time', async () => {
  const { dir, path } = scratch({
    'pgrecord.config.json': '{ "generate": { "out": "models", "lang": "js" } }',
    'terminal.cjs': 'process.stdin.isTTY = process.stdout.isTTY = true;',
  });
  await pgrecord(db.url, ['generate'], { cwd: dir });
  const env = { HOME: dir, USERPROFILE: dir, TERM: 'xterm', NODE_OPTIONS: `--require ${path('terminal.cjs')}` };
  const [TAB, UP] = ['\t', '\x1b[A'];

  /** Types the keys of each step, and waits for the console to show its text. */
  async function type(...steps) {
    const running = pgrecord(db.url, ['console'], { cwd: dir, env });
    onTestFinished(() => void running.child.kill());
    let shown = '';
    running.child.stdout.on('data', (text) => (shown += text));
    for (const [keys, text] of [['', '> '], ...steps]) {
      shown = '';
      running.child.stdin.write(keys);
      await vi.waitFor(() => expect(shown).toContain(text), 20_000);
    }
    running.child.stdin.end();
    expect((await running).code).toBe(0);
  }
  await type(['Note.findByPkOr', 'findByPkOr'], [TAB, 'Throw'], ['(0)\r', 'RecordNotFoundError']);
  await type([UP, 'Note.findByPkOrThrow(0)']);
});

test('status --check fails on a pending or changed file, and --json gives the states', async () => {
  const { dir, write } = scratch({ 'migrations/1_a.sql': 'SELECT 1', 'migrations/old/x.sql': '' });
  const run = (args) => pgrecord(db.url, ['migrate', ...args.split(' ')], { cwd: dir });
  expect(await run('status --check')).toMatchObject({ code: 1, stderr: expect.stringContaining('1 migration is') });
  expect((await run('status')).code).toBe(0);
  await run('up');
  expect((await run('status --check')).code).toBe(0);
  write({ 'migrations/1_a.sql': 'SELECT 2', 'migrations/2_b.sql': '' });
  const { code, stdout } = await run('status --json --check');
  expect({ code, files: JSON.parse(stdout) }).toEqual({
    code: 1,
    files: [
      { name: '1_a', state: 'changed', appliedAt: expect.stringMatching(/^\d{4}-.*Z$/) },
      { name: '2_b', state: 'pending', appliedAt: null },
      { name: 'old/x.sql', state: 'ignored', appliedAt: null },
    ],
  });
  expect((await run('up --check')).stderr).toContain('go with migrate status only');
});

test.each([
  [['migarte'], 'Did you mean migrate?'],
  [['migrations'], 'Did you mean migrate?'],
  [['gen'], 'Did you mean generate?'],
  [['migrate', 'stauts'], 'Did you mean status?'],
  [['migrate', 'up', '--dryrun'], 'Did you mean --dry-run?'],
  [['generate', '--tables=a'], 'Did you mean --table?'],
  [['generate', '-out', 'a'], 'Did you mean --out?'],
  [['frobnicate'], 'See pgrecord --help.'],
  [['query', 'SELECT bdy FROM notes'], 'HINT: Perhaps you meant to reference the column "notes.body".'],
])('%j fails with one line that ends in %s', async (args, ending) => {
  const { code, stderr } = await pgrecord(db.url, args);
  expect({ code, line: stderr.split('\n').at(-2).slice(-ending.length) }).toEqual({ code: 1, line: ending });
});

test("help with a command prints that command's help", async () => {
  const help = await pgrecord(undefined, ['help', 'migrate']);
  expect(help).toEqual(await pgrecord(undefined, ['migrate', '--help']));
  expect(help.stdout).toContain('--check');
});
