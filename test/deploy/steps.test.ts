// Follows "Changes in steps" in docs/deploying.md, one deploy after another.
import fs from 'node:fs';
import path from 'node:path';
import SQL from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { observe, ownPool } from '../support/database.js';
import { root } from '../support/files.js';
import { newProject, projectFile } from './project.js';

const page = fs.readFileSync(path.join(root, 'docs/deploying.md'), 'utf8');
const changes = /^## Changes in steps\n([^]*?)^## /m.exec(page)[1].split(/^### /m).slice(1);
const blocksIn = (step, language) =>
  Array.from(step.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, 'g')), ([, code]) =>
    code.replace(/^ {3}/gm, ''),
  );

const COLUMNS = `SELECT string_agg(attname || CASE WHEN attnotnull THEN '!' ELSE '' END, ' ' ORDER BY attnum) AS columns,
    (SELECT count(*)::int FROM pg_index WHERE indrelid = 'members'::regclass) AS indexes
  FROM pg_attribute WHERE attrelid = 'members'::regclass AND attnum > 0 AND NOT attisdropped`;
const OUTCOMES = {
  'Add a required column': { columns: 'id! name! fax! email country!', indexes: 1 },
  'Rename a column': { columns: 'id! fax! email full_name', indexes: 1 },
  'Drop a column': { columns: 'id! name! email', indexes: 1 },
  'Add an index': { columns: 'id! name! fax! email', indexes: 2 },
};

test.each(Object.keys(OUTCOMES))('%s: every step passes the checks, and the code before it works', async (title) => {
  const project = await newProject({
    'migrations/0_members.sql': `CREATE TABLE members (id serial PRIMARY KEY, name text NOT NULL, fax text NOT NULL, email text);
      INSERT INTO members (name, fax) VALUES ('ann', '1');`,
  });
  await project.deploy();
  const pool = ownPool({ connectionString: project.url });
  onTestFinished(() => pool.end());
  const steps = changes
    .find((change) => change.startsWith(title))
    .split(/^\d\. /m)
    .slice(1);
  for (const [at, step] of steps.entries()) {
    fs.cpSync(project.path('models'), project.path(`running-${at}`), { recursive: true });
    const { Member } = await import(project.path(`running-${at}/index.js`));
    project.write(
      Object.fromEntries(blocksIn(step, 'sql').map((sql, i) => [`migrations/${at + 1}${i}_step.sql`, sql])),
    );
    for (const json of blocksIn(step, 'json'))
      project.write({ 'pgrecord.config.json': projectFile(JSON.parse(json).generate) });
    expect(await project.report()).toMatchObject({
      code: 0,
      findings: [],
      checked: expect.arrayContaining([`${at + 1}0_step`]),
    });
    await project.deploy();
    await project.must('check');
    const values = Object.fromEntries(
      Object.keys(Member.fields).flatMap((key) => (key === 'id' ? [] : [[key, 'new']])),
    );
    expect(await SQL.withPool(pool, () => Member.create(values).then(() => Member.find()))).toHaveLength(at + 2);
  }
  expect(await observe(project.url, COLUMNS)).toEqual([OUTCOMES[title]]);
});
