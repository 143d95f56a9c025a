import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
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
};

/** The defaults, with what the fixtures' setup.json has in their place. */
export function setupOf(fixtures) {
  const file = path.join(fixtures, 'setup.json');
  return { ...DEFAULT_SETUP, ...(fs.existsSync(file) && JSON.parse(fs.readFileSync(file, 'utf8'))) };
}

/** A project with pgrecord installed from `source`, and the fixtures of a release in it. */
export function projectWith(source, fixtures) {
  const { packages, generate } = setupOf(fixtures);
  const project = userProject(source);
  if (packages.length > 0) run(project.dir, 'npm', ['install', '--prefer-offline', ...packages]);
  fs.cpSync(fixtures, project.dir, { recursive: true });
  return {
    ...project,
    generate: (url) => project.pgrecord(generate, url),
    compile: () => project.tsc(['--outDir', 'out', '--lib', 'esnext', 'program.ts']),
    runProgram: (url) => assert.equal(project.node(['out/program.js'], url), 'done\n'),
  };
}
