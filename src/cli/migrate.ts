import path from 'node:path';
import type pg from 'pg';
import { schemaOfPool } from '../connection/driver/url.js';
import { PglitePool } from '../connection/pglite/pool.js';
import { UsageError } from '../errors.js';
import { inert } from '../inert.js';
import { createMigration, type CreateOptions } from '../migrate/migrations/create.js';
import { migrateDown, migrateUp, migrationStatus } from '../migrate/migrations/migrate.js';
import { ignoredWarning, type MigrateOptions, type StatusOptions } from '../migrate/migrations/session.js';
import { migrateBaseline } from '../migrate/other-tools/adopt.js';
import { suggestion } from '../suggest.js';
import { command } from './command.js';
import { table } from './formats.js';
import { showCheck } from './migrate-check.js';
import { overridden } from './project-file.js';
import { counted, note, print, withProgress } from './terminal.js';

/** Says which database it is as soon as that is known, and so before anything changes. */
function announce(pool: pg.Pool, historySchema = 'public'): void {
  pool.once('connect', (client) => {
    const { database, host, port, user } = client as unknown as pg.Client;
    const schema = schemaOfPool(pool);
    const place = pool instanceof PglitePool ? `PGlite in ${pool.database.folder ?? 'memory'}` : `${host}:${port}`;
    note(
      `Database ${database}${schema ? `, schema ${schema} with its history in ${historySchema},` : ''} on ${place} as ${user}`,
    );
  });
}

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

/** Prints the state of each file, and resolves to the exit code. */
async function showStatus(
  options: StatusOptions,
  { json, check }: { json?: boolean; check?: boolean },
): Promise<number> {
  const ignored: string[] = [];
  const known = await migrationStatus({ ...options, onIgnored: (file) => ignored.push(file) });
  const files = [
    ...known.map(({ name, state, appliedAt }) => ({ name, state, appliedAt: appliedAt?.toISOString() ?? null })),
    ...ignored.map((name) => ({ name, state: 'ignored', appliedAt: null })),
  ];
  const output = table(['state', 'migration', 'applied at'].map((name) => ({ name })));
  const rows = files.map(({ state, name, appliedAt }) => [state, name, appliedAt ?? '']);
  await print(json ? `${inert(JSON.stringify(files, null, 2), '\n')}\n` : output.rows(rows) + output.end());
  const unapplied = check ? known.filter(({ state }) => state === 'pending' || state === 'changed') : [];
  if (unapplied.length > 0)
    note(`Not up to date: ${counted(unapplied.length, 'migration is', 'migrations are')} pending or changed.`);
  return unapplied.length > 0 ? 1 : 0;
}

const ACTIONS = ['create', 'up', 'down', 'status', 'check', 'baseline'];
/** The flags that only some actions take. */
const GOES_WITH = {
  to: ['baseline'],
  lang: ['create'],
  check: ['status'],
  json: ['status', 'check'],
  against: ['check'],
  scratch: ['check'],
  'lock-timeout': ['up', 'down'],
  retries: ['up', 'down'],
};
const USAGE = 'Usage: pgrecord migrate create NAME | up | down | status | check | baseline [options]';

export const migrateCommand = command({
  summary: 'Create, check, apply, undo and list migrations',
  help: `${USAGE}

  create NAME         Write an empty, timestamped migration
  up                  Apply every pending migration
  down                Undo the one applied last
  status              List them as applied, pending, changed, missing or ignored
  check               Say whether the new migrations can run under traffic. It uses a
                      scratch database, and exits 1 if there is a finding
  baseline            Record migrations as applied without running them: those that
                      another tool's history table lists, or else all

  --dir DIR           The folder of migrations (default: migrations)
  --lang sql|ts|js    With create, write SQL or a module (default: sql)
  --to NAME           With baseline, record all up to this one
  --dry-run           With up, down or baseline, only list them
  --check             With status, exit 1 unless every file is applied and unchanged
  --json              With status or check, print JSON
  --against REF       With check, the git commit that is deployed (default: HEAD)
  --scratch URL       With check, a server for the scratch database (default: PGlite)
  --lock-timeout T    With up or down, let go after waiting so long for a lock, as in 2s
  --retries N         How often to try again after that (default: 3)
  --direct            The proxy in front of the server keeps one session for each client
  --history-schema S  The schema of the history table (default: public)`,
  flags: {
    dir: { type: 'string' },
    lang: { type: 'string' },
    to: { type: 'string' },
    'dry-run': { type: 'boolean' },
    check: { type: 'boolean' },
    json: { type: 'boolean' },
    against: { type: 'string' },
    scratch: { type: 'string' },
    'lock-timeout': { type: 'string' },
    retries: { type: 'string' },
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
    const changing = {
      ...options,
      dryRun,
      direct,
      onIgnored: (file: string) => note(`Warning: ${ignoredWarning(file)}`),
    };
    for (const [flag, actions] of Object.entries(GOES_WITH)) {
      if (flags[flag as keyof typeof GOES_WITH] !== undefined && !actions.includes(action))
        throw new UsageError(`--${flag} can go with migrate ${actions.join(' and ')} only.`);
    }
    if (action !== 'status' && action !== 'check') announce(connection.pool, historySchema);
    if (action === 'create' && name !== undefined && !dryRun) {
      await print(`${inert(await createMigration(name, { dir, lang: flags.lang as CreateOptions['lang'] }))}\n`);
    } else if ((action === 'up' || action === 'down') && name === undefined) {
      const lockTimeout = flags['lock-timeout'] ?? project.migrate?.lockTimeout;
      const retries = flags.retries === undefined ? project.migrate?.retries : Number(flags.retries || NaN);
      await move(action, { ...changing, lockTimeout, retries, onNote: note });
    } else if (action === 'check' && name === undefined) {
      const [schema, { signal }] = [schemaOfPool(connection.pool), connection];
      return await showCheck({ dir, direct, historySchema, signal, scratch: flags.scratch, schema }, project, flags);
    } else if (action === 'baseline' && name === undefined) {
      const names = await migrateBaseline({ ...changing, to: flags.to });
      const lines = names.map((each) => `${dryRun ? 'Would record' : 'Recorded'} ${inert(each)}\n`);
      await print(lines.join('') || 'Nothing to record.\n');
    } else if (action === 'status' && name === undefined) {
      return await showStatus(options, flags);
    } else {
      const near = ACTIONS.includes(action) ? '' : suggestion(action, ACTIONS);
      throw new UsageError(near ? `${USAGE}.${near}` : USAGE);
    }
  },
});
