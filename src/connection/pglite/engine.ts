// Loads and starts PGlite, which is an optional peer dependency.
import { openFolder } from './folder.js';

/** A running PGlite. */
export interface Engine {
  /** Runs messages of the wire protocol to their end, and gives the answers. */
  run(messages: Buffer): Buffer;
  close(): Promise<void>;
}

interface PGlite {
  /** It runs the messages before it returns. The simpler `execProtocolRaw` keeps every answer in memory for good. */
  execProtocolRawStream(
    messages: Buffer,
    options: { syncToFs: false; onRawData(bytes: Uint8Array): void },
  ): Promise<void>;
  close(): Promise<void>;
}

interface Factory {
  readonly defaultStartParams: string[];
  create(options: object): Promise<PGlite>;
}

const PACKAGE = '@electric-sql/pglite';
/** An extension has to be loaded at the start for CREATE EXTENSION to find it. These are those that applications use. */
const CONTRIB = [
  ...['btree_gin', 'btree_gist', 'citext', 'cube', 'earthdistance', 'fuzzystrmatch', 'hstore', 'intarray', 'ltree'],
  ...['pg_trgm', 'pgcrypto', 'tablefunc', 'unaccent', 'uuid_ossp'],
];

/** Bundlers cannot follow this import, so a project without PGlite needs no setting to leave it out. */
function load(name: string): Promise<{ [name: string]: unknown }> {
  return import(/* webpackIgnore: true */ /* turbopackIgnore: true */ /* @vite-ignore */ name) as never;
}

/** Any version can be installed, since a project may have PGlite for its own use. */
async function loadPGlite(): Promise<Factory> {
  const { PGlite, TransactionAbortedError } = await load(PACKAGE).catch((cause: NodeJS.ErrnoException) => {
    if (!cause.code?.endsWith('MODULE_NOT_FOUND')) throw cause;
    throw new Error(`a pglite: URL needs PGlite. Run npm install --save-dev ${PACKAGE}.`, { cause });
  });
  // PGlite does not tell its version. This export came soon after it stopped sending a second ReadyForQuery after an error.
  if (TransactionAbortedError) return PGlite as Factory;
  throw new Error(
    `a pglite: URL needs PGlite 0.5.15 or later. Run npm install --save-dev ${PACKAGE}@latest, or use a PostgreSQL server.`,
  );
}

async function create(factory: Factory, dataDir: string | undefined): Promise<PGlite> {
  const modules = await Promise.all(CONTRIB.map((name) => load(`${PACKAGE}/contrib/${name}`)));
  const extensions = Object.fromEntries(CONTRIB.map((name, i) => [name, modules[i][name]]));
  const { vector } = await load(`${PACKAGE}-pgvector`).catch(() => ({ vector: undefined }));
  // After a crash, the timer for reports of progress would keep the process from ending.
  const startParams = [...factory.defaultStartParams, '-c', 'log_startup_progress_interval=0'];
  return await factory.create({ dataDir, startParams, extensions: vector ? { ...extensions, vector } : extensions });
}

/** PostgreSQL sets a timer of 10 s for its statistics, which must not keep the process from ending. */
function withUnrefTimers<T>(work: () => T): T {
  const { setTimeout: plain } = globalThis;
  globalThis.setTimeout = ((callback: () => void, delay?: number) => {
    const timer = plain(() => withUnrefTimers(callback), delay);
    return timer.unref?.() ?? timer;
  }) as typeof plain;
  try {
    return work();
  } finally {
    globalThis.setTimeout = plain;
  }
}

/** @param folder Undefined for a database in memory. */
export async function startEngine(folder: string | undefined): Promise<Engine> {
  const factory = await loadPGlite();
  const open = (): Promise<PGlite> => create(factory, folder);
  const held = folder === undefined ? { opened: await open(), release(): void {} } : await openFolder(folder, open);
  let failure: Error | undefined;
  function run(messages: Buffer): Buffer {
    if (failure) throw failure;
    const answers: Buffer[] = [];
    // A copy, since the bytes are PGlite's own memory.
    const onRawData = (bytes: Uint8Array): void => void answers.push(Buffer.from(bytes));
    withUnrefTimers(() => held.opened.execProtocolRawStream(messages, { syncToFs: false, onRawData })).catch(
      (error: Error) => (failure = error),
    );
    return Buffer.concat(answers);
  }
  return {
    run,
    close: () => held.opened.close().finally(() => held.release()),
  };
}
