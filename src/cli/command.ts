import fs from 'node:fs';
import path from 'node:path';
import { parseArgs, type ParseArgsConfig } from 'node:util';
import type pg from 'pg';
import { parsePgliteUrl } from '../connection/pglite/pool.js';
import { withToolPool } from '../connection/route/tool-pool.js';
import { UsageError } from '../errors.js';
import { suggestion } from '../suggest.js';
import { loadEnvFile } from './env-file.js';
import { type Project, readProject } from './project-file.js';
import { note, print } from './terminal.js';

type Flags = NonNullable<ParseArgsConfig['options']>;
type Values<F extends Flags> = ReturnType<typeof parseArgs<{ options: F }>>['values'];

export interface CliCommand {
  readonly summary: string;
  /** Resolves to the exit code. */
  run(args: string[], signal: AbortSignal): Promise<number>;
}

interface Definition<F extends Flags> {
  summary: string;
  /** The usage line and the command's own options. */
  help: string;
  flags: F;
  /** The least and the most arguments. */
  arguments: [number, number];
  run(
    flags: Values<F> & { url?: string },
    args: string[],
    connection: { pool: pg.Pool; signal: AbortSignal },
    project: Project,
  ): Promise<number | void>;
  /** In place of reading the project file. */
  project?(this: void): Promise<Project>;
}

const COMMON = {
  url: { type: 'string' },
  'env-file': { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;
const COMMON_HELP = `
  --url URL           The database. Otherwise DATABASE_URL, then the PG* variables
  --env-file FILE     Read variables from FILE; those already set win
  -h, --help          Show this help
`;

function checkFlags(args: string[], options: Flags): void {
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option' || Object.hasOwn(options, token.name)) continue;
    const near = suggestion(args[token.index].replace(/^-+|=.*/gs, ''), Object.keys(options), '--');
    const name = token.rawName.split('\n', 1)[0];
    throw new UsageError(
      `There is no option '${name}'. See --help; an argument that starts with - goes after --.${near}`,
    );
  }
}

/** Has a PGlite folder in DATABASE_URL start at the project's folder, wherever in the project the command is run. */
function anchorPgliteFolder({ folder = '.' }: Project): void {
  const url = parsePgliteUrl(process.env.DATABASE_URL);
  if (url?.folder) process.env.DATABASE_URL = `pglite:${path.resolve(folder, url.folder)}${url.query}`;
}

export function command<const F extends Flags>(definition: Definition<F>): CliCommand {
  const { summary, help, flags } = definition;
  async function run(args: string[], signal: AbortSignal): Promise<number> {
    const options = { ...(flags as Flags), ...COMMON };
    checkFlags(args, options);
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    const common: Values<typeof COMMON> = values;
    if (common.help) {
      await print(`${summary}\n\n${help}${COMMON_HELP}`);
      return 0;
    }
    const [least, most] = definition.arguments;
    if (positionals.length < least || positionals.length > most) throw new UsageError(help.split('\n', 1)[0]);
    const found = await (definition.project ?? readProject)();
    // A deployed project has its variables from elsewhere.
    const envFile = common['env-file'] ?? (found.envFile && fs.existsSync(found.envFile) ? found.envFile : undefined);
    const project = { ...found, envFile };
    if (envFile !== undefined) await loadEnvFile(envFile);
    anchorPgliteFolder(project);
    return await withToolPool({ url: common.url }, async (pool) => {
      pool.on('connect', (client) => client.on('notice', ({ severity, message }) => note(`${severity}: ${message}`)));
      return (await definition.run(values as Values<F>, positionals, { pool, signal }, project)) ?? 0;
    });
  }
  return { summary, run };
}
