// Builds each section of docs/recipes.md, and docs/overview.md, as a project of its own, type-checks it and runs it.
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { generate } from 'pgrecord/generator';
import { afterAll, expect, inject, test } from 'vitest';
import { createDatabase, observe } from './support/database.js';
import { root } from './support/files.js';
import { node, typeErrors } from './support/processes.js';

const sections = fs.readFileSync(`${root}/docs/recipes.md`, 'utf8').split(/^## /m).slice(1);
const overview = fs.readFileSync(`${root}/docs/overview.md`, 'utf8').replace(/^# /, '');
fs.mkdirSync(`${root}/.scratch`, { recursive: true });
const top = fs.mkdtempSync(`${root}/.scratch/recipes-`);
const mains = [];
afterAll(async () => {
  fs.rmSync(top, { recursive: true });
  await observe(inject('serverUrl'), 'DROP ROLE IF EXISTS tenant_app');
});

/** The imports that the page leaves out. */
function importsFor(file, code, classes) {
  const used = classes.filter((name) => new RegExp(`\\b${name}\\b`).test(code));
  const lines = used.map((name) => {
    if (!file.startsWith('models/')) return `import { ${name} } from './models/index.js';`;
    const own = file === `models/${name.toLowerCase()}.ts`;
    return `import { ${name}${own ? 'Record' : ''} } from './${own ? 'generated/' : ''}${name.toLowerCase()}.js';`;
  });
  return ["import SQL, { sql } from 'pgrecord';", ...lines].join('\n');
}

/** Turns each `value; // => expected` into an assertion. */
function asProgram(code) {
  const checked = code.replace(/^(\S.*); \/\/ => (.*)$/gm, 'assert.deepEqual($1, $2);');
  expect(checked).toContain('assert.deepEqual');
  expect(checked).not.toContain('// =>');
  return `import assert from 'node:assert/strict';\nSQL.connect();\n${checked}\nawait SQL.end();`;
}

test.for([overview, ...sections].map((section) => [section.split('\n')[0], section]))(
  '%s',
  async ([title, section], { skip }) => {
    const blocks = (language) =>
      Array.from(section.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm')), ([, code]) => code);
    const hasVector = await observe(inject('serverUrl'), "SELECT FROM pg_available_extensions WHERE name = 'vector'");
    skip(section.includes('EXTENSION vector') && hasVector.length === 0, 'This server has no pgvector.');
    const dir = path.join(top, title.replace(/\W+/g, '-'));
    const files = new Map();
    for (const code of blocks('ts')) {
      const file = /^\/\/ (\S+\.ts)\n/.exec(code)?.[1] ?? 'main.ts';
      files.set(file, (files.get(file) ?? '') + code);
    }
    const database = await createDatabase();
    try {
      await observe(database.url, blocks('sql').join('').split('-- pgrecord: down')[0]);
      fs.mkdirSync(dir);
      for (const [file, code] of files) if (!file.includes('/')) fs.writeFileSync(path.join(dir, file), code);
      const options = JSON.parse(blocks('json')[0] ?? '{}').generate;
      const { classes } = await generate({ url: database.url, out: `${dir}/models`, ownClasses: true, ...options });
      for (const [file, code] of files)
        fs.writeFileSync(
          path.join(dir, file),
          `${section === overview ? '' : importsFor(file, code, classes)}\n${file === 'main.ts' ? asProgram(code) : code}`,
        );
      mains.push(`${dir}/main.ts`);
      await build({
        entryPoints: [`${dir}/main.ts`],
        outfile: `${dir}/main.mjs`,
        bundle: true,
        packages: 'external',
        format: 'esm',
      });
      expect(await node([`${dir}/main.mjs`], { env: { DATABASE_URL: database.url } })).toEqual({
        code: 0,
        stdout: '',
        stderr: '',
      });
    } finally {
      await database.drop();
    }
  },
);

test('every recipe compiles', async () => {
  expect(mains.length).toBeGreaterThan(0);
  expect(await typeErrors(mains)).toBe('');
});
