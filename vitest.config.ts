import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const local = (path: string) => fileURLToPath(new URL(path, import.meta.url));

// The fault test has a run of its own, since it times connections out and so needs a quiet machine.
const FAULTS = 'test/connection/every-ending.test.ts';
const SHARDED = 'test/sharded/*.test.ts';

// The other tests are about connections, or start processes, and PGlite has one of each.
const ON_PGLITE = [
  'test/{blobs,filter,model,record,sql,testing,types,where}/**/*.test.ts',
  'test/generator/columns.test.ts',
  'test/migrate/{adopt,copy,drizzle,layouts}.test.ts',
];
const BY_MODE: Record<string, string[]> = { faults: [FAULTS], pglite: ON_PGLITE, sharded: [SHARDED] };

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^pgrecord$/, replacement: local('test/support/pgrecord.ts') },
      { find: /^pgrecord\/(\w+)$/, replacement: local('src/$1/index.ts') },
    ],
  },
  test: {
    include: BY_MODE[mode] ?? ['test/**/*.test.ts'],
    exclude: mode in BY_MODE ? [] : [FAULTS, SHARDED],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: mode === 'pglite' ? ['test/support/pglite-setup.ts'] : [],
    execArgv: ['--expose-gc'],
    // Two databases cannot be given the same workers of Citus at once.
    maxWorkers: mode === 'sharded' ? 1 : 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}));
