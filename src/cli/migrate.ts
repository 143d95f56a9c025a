import path from 'node:path';
import { UsageError } from '../errors.js';
import { migrateDown, type MigrateOptions, migrateUp, migrationStatus } from '../migrate/migrate.js';
import { createMigration } from '../migrate/migration-files.js';
import { command } from './command.js';
import { table } from './formats.js';
import { overridden } from './project-file.js';
import { inert, note, print, withProgress } from './terminal.js';

async function move(direction: 'up' | 'down', options: MigrateOptions): Promise<void> {
  const [done, planned, nothing] =
    direction === 'up' ? ['Applied', 'Would apply', 'apply'] : ['Undid', 'Would undo', 'undo'];
  let status = 'Starting';
  const onProgress: MigrateOptions['onProgress'] = (event) => {
    status = event.state === 'waiting' ? 'Waiting' : event.name;
    if (event.state === 'waiting') note('Waiting for another runner to finish.');
    if (event.state === 'finished') void print(`${done} ${inert(event.name)}\n`);
  };
  const running = (direction === 'up' ? migrateUp : migrateDown)({ ...options, onProgress });
  const names = [(await withProgress<string[] | string | null>(() => status, running)) ?? []].flat();
  if (names.length === 0) await print(`Nothing to ${nothing}.\n`);
  if (options.dryRun) await print(names.map((name) => `${planned} ${inert(name)}\n`).join(''));
}

const USAGE = 'Usage: pgrecord migrate create NAME | up | down | status [options]';

export const migrateCommand = command({
  summary: 'Create, apply, undo and list migrations',
  help: `${USAGE}

  create NAME         Write an empty, timestamped SQL migration
  up                  Apply every pending migration
  down                Undo the one applied last
  status              List them as applied, pending, changed or missing

  --dir DIR           The folder of migrations (default: migrations)
  --dry-run           With up or down, list what would run
  --direct            The proxy in front of the server keeps one session for each client
  --history-schema S  The schema of the history table (default: public)`,
  flags: {
    dir: { type: 'string' },
    'dry-run': { type: 'boolean' },
    direct: { type: 'boolean' },
    'history-schema': { type: 'string' },
  },
  arguments: [1, 2],
  async run(flags, [action, name], connection, project) {
    const given = { dir: flags.dir, direct: flags.direct, historySchema: flags['history-schema'] };
    const {
      dir = path.join(project.folder ?? '.', 'migrations'),
      direct,
      historySchema,
    } = overridden(project.migrate, given);
    const dryRun = flags['dry-run'];
    const options = { ...connection, dir, historySchema };
    if (action === 'create' && name !== undefined && !dryRun) {
      await print(`${await createMigration(name, { dir })}\n`);
    } else if ((action === 'up' || action === 'down') && name === undefined) {
      await move(action, { ...options, dryRun, direct });
    } else if (action === 'status' && name === undefined) {
      const output = table(['state', 'migration', 'applied at'].map((name) => ({ name })));
      const rows = (await migrationStatus(options)).map(({ state, name, appliedAt }) => [
        state,
        name,
        appliedAt?.toISOString() ?? '',
      ]);
      await print(output.rows(rows) + output.end());
    } else {
      throw new UsageError(USAGE);
    }
  },
});
