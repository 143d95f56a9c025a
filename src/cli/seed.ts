import path from 'node:path';
import { seed } from '../migrate/sql-files/seed.js';
import { inert } from '../inert.js';
import { command } from './command.js';
import { print, withProgress } from './terminal.js';

export const seedCommand = command({
  summary: 'Run seed files in order, in one transaction',
  help: `Usage: pgrecord seed [options]

  --dir DIR           The folder of seed files (default: seeds)`,
  flags: { dir: { type: 'string' } },
  arguments: [0, 0],
  async run({ dir }, _, connection, project) {
    const names = await withProgress(
      () => 'Seeding',
      seed({ ...connection, dir: dir ?? project.seed?.dir ?? path.join(project.folder ?? '.', 'seeds') }),
    );
    await print(names.map((name) => `Ran ${inert(name)}\n`).join('') || 'There are no seed files.\n');
  },
});
