// Other migration tools, run for real. pgrecord has to run what each of them runs, and take over from it halfway.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import pg from 'pg';

const add = (entry) => `INSERT INTO log (entry) VALUES ('${entry}');\n`;
const filesOf = (names, text) => names.map((name) => [`${name}.sql`, text(add(name), add(`undo ${name}`))]);

/** Each has its files in an order that is not that of their numbers, where the tool has another. */
const tools = {
  'node-pg-migrate': {
    files: filesOf(
      ['1700000000000_a', '20240101120000000_b', '1730000000000_c'],
      (up, down) => `-- Up Migration for it\n${up.replace(';', '')}-- Down Migration for it\n${down}`,
    ),
    up: 'npx node-pg-migrate up',
  },
  dbmate: {
    files: filesOf(
      ['1_z', '2_y', '01_x', '10_a', '20240101120000_b', '20240101_c'],
      (up, down) => `-- migrate:up\n${up}COMMIT; BEGIN;\n-- migrate:down\n${down}`,
    ),
    stray: true,
    up: 'npx dbmate --migrations-dir migrations --no-dump-schema up',
  },
  postgrator: {
    files: filesOf(['1.do.a', '2.do.b', '10.do.c'], (up) => up),
    up: `node --input-type=module -e "import pg from 'pg'; import Postgrator from 'postgrator';
      const client = new pg.Client(process.env.DATABASE_URL); await client.connect();
      const options = { migrationPattern: 'migrations/*', driver: 'pg', database: client.database };
      await new Postgrator({ ...options, execQuery: (text) => client.query(text) }).migrate(); await client.end()"`,
  },
  supabase: {
    dir: 'supabase/migrations',
    files: filesOf(['20240101120000_a', '20240102_b', '20240102120000_c'], (up) => `${up}begin;\n${up}end;\n${up}`),
    stray: true,
    up: 'DO_NOT_TRACK=1 PGSSLMODE=disable npx supabase migration up --yes --db-url "$DATABASE_URL"',
  },
  'sql-migrate': {
    files: filesOf(
      ['1-a', '02_z', '2_b', '2_b_down', '2.9_d', '2.10_c', '10-c', 'seed'],
      (up, down) => `-- +migrate Down\n${down}-- +migrate Up\n${up}`,
    ),
    up: `printf 'development:\\n  dialect: postgres\\n  datasource: %s\\n' "$DATABASE_URL" > dbconfig.yml; sql-migrate up`,
  },
};
const PACKAGES = 'node-pg-migrate@9 dbmate@2 postgrator@8 supabase@3';

async function query(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  return await client.query(text).finally(() => client.end());
}

export async function compareMigrators({ dir: root, url, env, sh, write }, tarball) {
  write('package.json', { name: 'app' });
  sh(`npm install pg ./${path.basename(tarball)} ${PACKAGES}`);
  env.DATABASE_URL = `${url}?sslmode=disable`;
  for (const [tool, { dir = 'migrations', files, stray, up }] of Object.entries(tools)) {
    /** The log of a new database after the steps. Each is a command, and how many of the files it sees. */
    async function logAfter(...steps) {
      await query(url, 'DROP SCHEMA IF EXISTS public, supabase_migrations CASCADE; CREATE SCHEMA public');
      await query(url, 'CREATE TABLE log (id serial, entry text)');
      for (const [command, count] of steps) {
        fs.rmSync(path.join(root, dir), { recursive: true, force: true });
        for (const [name, text] of files.slice(0, count)) write(`${dir}/${name}`, text);
        if (stray) write(`${dir}/backfill.sql`, add('stray'));
        sh(command);
      }
      return (await query(url, 'SELECT entry FROM log ORDER BY id')).rows.map(({ entry }) => entry);
    }
    const ours = (action) => [`npx pgrecord migrate ${action} --dir ${dir}`];
    const expected = await logAfter([up]);
    assert.equal(new Set(expected).size, files.length, tool);
    assert.deepEqual(await logAfter(ours('up')), expected, tool);
    const takenOver = await logAfter([up, 2], ours('baseline'), ours('up'));
    assert.deepEqual(takenOver.toSorted(), expected.toSorted(), tool);
  }
}
