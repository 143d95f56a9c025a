// The parameters of a database URL that other tools write and `pg` passes over.
import type pg from 'pg';
import { SessionSettingError, UsageError } from '../../errors.js';
import { quoteName } from '../../sql/names.js';

const SEARCH_PATH = Symbol('search path');
type Config = pg.PoolConfig & { [SEARCH_PATH]?: string };

function valuesOf(parameters: URLSearchParams, names: RegExp): string[] {
  const values = [...parameters].flatMap(([key, value]) => (names.test(key) && value.trim() !== '' ? value : []));
  const unfilled = values.find((value) => value.includes('${'));
  if (unfilled) throw new UsageError(`The database URL has ${unfilled}, with a variable that is not defined.`);
  return values;
}

const MAX_NAME_BYTES = 63;

/** The names in a search path, as the server reads them: one without quotes runs to the next comma or space. */
function schemasIn(path: string): string[] {
  const item = /[ \t\n\r\f\v]*(?:"((?:[^"]|"")*)"|([^", \t\n\r\f\v][^, \t\n\r\f\v]*))[ \t\n\r\f\v]*(?:,(?!$)|$)/y;
  const names = [];
  while (item.lastIndex < path.length) {
    const match = item.exec(path);
    if (!match)
      throw new UsageError(`The search path ${path} is no list of schemas. Put a name with a space in double quotes.`);
    const name = match[1]?.replaceAll('""', '"') ?? match[2].replace(/[A-Z]/g, (capital) => capital.toLowerCase());
    names.push(name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(MAX_NAME_BYTES)).read));
  }
  return names;
}

/** Equal for two spellings of one path. */
const meaningOf = (path: string): string => JSON.stringify(schemasIn(path));

/** Prisma's `schema` is one name, as it is spelt. The others are lists, as the setting takes them. */
function searchPathIn(parameters: URLSearchParams): string | undefined {
  const paths = [
    ...valuesOf(parameters, /^schema$/i).map(quoteName),
    ...valuesOf(parameters, /^(?:search_?path|current_?schema)$/i),
  ];
  const [first, ...others] = new Set(paths.map(meaningOf));
  if (others.length > 0)
    throw new UsageError('The database URL has several of schema, search_path and currentSchema, which differ.');
  // `public` is the server's default, so do not ask for it: a pooler refuses a connection that asks for a search path.
  return first === meaningOf('public') ? undefined : paths[0];
}

/** Checks that the search path took effect, since a pooler can be set to drop a connection's options silently. */
async function checkSearchPath(client: pg.ClientBase, wanted: string): Promise<void> {
  const [{ search_path: actual }] = (await client.query<{ search_path: string }>('SHOW search_path')).rows;
  if (meaningOf(actual) === meaningOf(wanted)) return;
  throw new SessionSettingError(
    `The database URL asks for the search path ${wanted}, but the session has ${actual}, as happens behind a pooler. ` +
      'Connect directly, or give the role that path with ALTER ROLE ... SET search_path.',
  );
}

/** The config with `schema`, `search_path`, `currentSchema` and `dbname` put as `pg` takes them. */
export function withUrlParameters(config: Config): Config {
  const [, server, path, query] =
    /^\s*([a-z][a-z\d+.-]*:(?:\/\/[^/?#]*)?)([^?#]*)\?([^#]*)/i.exec(config.connectionString ?? '') ?? [];
  if (query === undefined) return config;
  const parameters = new URLSearchParams(query);
  const dbname = valuesOf(parameters, /^(?:dbname|database)$/i).at(-1);
  if (dbname && /[?#]/.test(dbname)) throw new UsageError('The dbname of a database URL cannot hold ? or #.');
  const searchPath = searchPathIn(parameters);
  if (!dbname && !searchPath) return config;
  const kept = searchPath ? query.replace(/(?<=^|&)options=[^&]*/g, '') : query;
  let connectionString = `${server}${path}?${kept}`;
  // The path of a `socket:` URL is that of the socket, and its first `db` counts.
  if (dbname && /^socket:/i.test(server))
    connectionString = `${server}${path}?db=${encodeURIComponent(dbname)}&${kept}`;
  else if (dbname) connectionString = `${server}/${encodeURI(dbname)}?${kept}`;
  if (!searchPath) return { ...config, connectionString };
  const others = parameters.get('options') || config.options || process.env.PGOPTIONS || '';
  return {
    ...config,
    connectionString,
    options: `${others} -c search_path=${searchPath.replace(/[\s\\]/g, '\\$&')}`.trimStart(),
    // eslint-disable-next-line @typescript-eslint/no-misused-promises -- the pool awaits it
    onConnect: (client) => checkSearchPath(client, searchPath).then(() => config.onConnect?.(client)),
    [SEARCH_PATH]: searchPath,
  };
}

/** The first schema that the pool's URL names, unless that is `public`. */
export function schemaOfPool(pool: pg.Pool): string | undefined {
  const path = (pool.options as Config | undefined)?.[SEARCH_PATH];
  const schema = schemasIn(path ?? '').find((name) => !['', '$user', 'pg_catalog', 'pg_temp'].includes(name));
  return schema === 'public' ? undefined : schema;
}
