import assert from 'node:assert/strict';
import fs from 'node:fs';
import { userProject } from '../../scripts/user-project.js';

/** A project with pgrecord installed from `source`, and the fixtures of a release in it. */
export function projectWith(source, fixtures) {
  const project = userProject(source);
  fs.cpSync(fixtures, project.dir, { recursive: true });
  return {
    ...project,
    compile: () => project.tsc(['--outDir', 'out', '--lib', 'esnext', 'program.ts']),
    runProgram: (url) => assert.equal(project.node(['out/program.js'], url), 'done\n'),
  };
}
