import fs from 'node:fs';
import path from 'node:path';
import { execFileSync } from 'node:child_process';
import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { root, scratch } from './support/files.js';
import { typeErrors } from './support/processes.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...fs.readdirSync(path.join(root, 'docs')).map((file) => `docs/${file}`),
].filter((file) => file.endsWith('.md'));
const read = (file) => fs.readFileSync(path.join(root, file), 'utf8');

// What an example may use without declaring it.
const GLOBALS = `import type * as models from './models/index.js';
declare global {
  const Member: typeof models.Member, Loan: typeof models.Loan, Book: typeof models.Book, Branch: typeof models.Branch;
  type Member = models.Member;
  const Article: typeof models.Article, User: typeof models.User, Tag: typeof models.Tag;
  const Org: typeof models.Org, Ticket: typeof models.Ticket, Reply: typeof models.Reply, Label: typeof models.Label;
  const Attachment: typeof models.File, org: models.Org, ticket: models.Ticket, urgent: models.Label;
  function currentOrg(): number;
  const article: models.Article, user: models.User, body: unknown;
  const member: Member, pool: import('pg').Pool;
}`;

test('every TypeScript example compiles', async () => {
  // The guide is run whole by test:tools, and the overview and the recipes by recipes.test.ts.
  const examples = pages
    .filter((page) => !['docs/guide.md', 'docs/overview.md', 'docs/recipes.md'].includes(page))
    .flatMap((page) =>
      Array.from(read(page).matchAll(/^```ts\n([^]*?)^```/gm), ([, code], i) => [
        `${path.basename(page, '.md')}-${i + 1}.ts`,
        code.includes("from 'pgrecord'") ? code : `${code}import SQL, { sql } from 'pgrecord';`,
      ]),
    );
  const files = {
    ...Object.fromEntries(examples),
    'globals.ts': GLOBALS,
    'models/index.ts': read('test/typing/models.ts'),
  };
  const folder = scratch(files);
  expect([examples.length > 20, await typeErrors(Object.keys(files).map(folder.path))]).toEqual([true, '']);
});

test('every link leads to a file that the package has, and to a heading in it', () => {
  const listing = execFileSync('npm', ['pack', '--dry-run', '--json', '--ignore-scripts'], {
    cwd: root,
    encoding: 'utf8',
  });
  const packed = JSON.parse(listing.slice(listing.indexOf('[\n')))[0].files.map((file) => `${file.path}/`);
  const anchors = (file) =>
    read(file)
      .match(/^#+ .*/gm)
      .map((line) =>
        line
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .trim()
          .replaceAll(' ', '-'),
      );
  for (const page of pages) {
    for (const [, target, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)) {
      const file = target ? path.join(path.dirname(page), target) : page;
      expect(
        packed.some((one) => one.startsWith(`${file}/`)),
        `${page} links to ${file}`,
      ).toBe(true);
      if (anchor) expect(anchors(file), `${page} links to ${file}`).toContain(anchor);
    }
  }
});

test('every public name is on some page', () => {
  const text = pages
    .filter((page) => page !== 'CONTRIBUTING.md')
    .map(read)
    .join('\n');
  const code = text.match(/```[^]*?```|``.+?``|`[^`\n]+`/g).join(' ');
  const names = read('test/api.snap').match(/(?<=^\/\/ \w+: )\w+$/gm);
  expect(names).toContain('NewValues');
  expect(names.filter((name) => !new RegExp(`\\b${name}\\b`).test(code))).toEqual([]);
});

test('every error is documented', () => {
  for (const name of Object.keys(SQL).filter((key) => key.endsWith('Error')))
    expect(read('docs/errors.md')).toContain(`${name}\``);
});
