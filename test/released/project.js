import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import zlib from 'node:zlib';
import { run, userProject } from '../../scripts/user-project.js';

const DEFAULT_SETUP = {
  // Installed beside pgrecord and pg.
  packages: [],
  // For postgresql.conf.
  settings: {},
  // The commands with which the release fills the database, before it is dumped.
  build: [
    ['migrate', 'up'],
    // Files with the marks and names of other tools, which a release may not know.
    ['migrate', 'up', '--dir', 'other-tools', '--history-schema', 'other_tools'],
  ],
  // The command that writes the folder `models`.
  generate: ['generate', '--out', 'models', '--private', 'secret'],
  // Whether `pglite.ts store` makes a database in the folder `.data`, which is kept in PGLITE_ARCHIVE.
  pglite: false,
};

export const PGLITE_ARCHIVE = 'pglite.tar.br';

/** The defaults, with what the fixtures' setup.json has in their place. */
export function setupOf(fixtures) {
  const file = path.join(fixtures, 'setup.json');
  return { ...DEFAULT_SETUP, ...(fs.existsSync(file) && JSON.parse(fs.readFileSync(file, 'utf8'))) };
}

/** Moves the folder `.data` of a project into an archive, and returns that. */
export function packPglite(dir) {
  run(dir, 'tar', ['-cf', 'pglite.tar', '--sort=name', '--owner=0', '--group=0', '--numeric-owner', '.data']);
  fs.rmSync(path.join(dir, '.data'), { recursive: true });
  // The folder has three databases that are nearly alike, which only a wide window sees.
  const params = { [zlib.constants.BROTLI_PARAM_LGWIN]: zlib.constants.BROTLI_MAX_WINDOW_BITS };
  return zlib.brotliCompressSync(fs.readFileSync(path.join(dir, 'pglite.tar')), { params });
}

function unpackPglite(dir) {
  const archive = fs.readFileSync(path.join(dir, PGLITE_ARCHIVE));
  fs.writeFileSync(path.join(dir, 'pglite.tar'), zlib.brotliDecompressSync(archive));
  run(dir, 'tar', ['-xf', 'pglite.tar']);
}

/** A project with pgrecord installed from `source`, and the fixtures of a release in it. */
export function projectWith(source, fixtures) {
  const { packages, generate, pglite } = setupOf(fixtures);
  const project = userProject(source);
  if (packages.length > 0) run(project.dir, 'npm', ['install', '--prefer-offline', ...packages]);
  fs.cpSync(fixtures, project.dir, { recursive: true });
  return {
    ...project,
    generate: (url) => project.pgrecord(generate, url),
    compile: () => project.tsc(['--outDir', 'out', '--lib', 'esnext', 'program.ts']),
    runProgram(url) {
      if (pglite) unpackPglite(project.dir);
      assert.equal(project.node(['out/program.js'], url), 'done\n');
    },
  };
}
