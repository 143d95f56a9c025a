import { seed } from '../migrate/index.js';
import { command } from './command.js';
import { inert, print, withProgress } from './terminal.js';

export const seedCommand = command({
  summary: 'Run seed files in order, in one transaction',
  help: `Usage: pgrecord seed [options]

  --dir DIR           The folder of seed files (default: seeds)`,
  flags: { dir: { type: 'string' } },
  arguments: [0, 0],
  async run({ dir }, _, connection) {
    const names = await withProgress(() => 'Seeding', seed({ ...connection, dir }));
    await print(names.map((name) => `Ran ${inert(name)}\n`).join('') || 'There are no seed files.\n');
  },
});
