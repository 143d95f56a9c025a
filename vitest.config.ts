import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const local = (path: string) => fileURLToPath(new URL(path, import.meta.url));

// The fault test has a run of its own, since it times connections out and so needs a quiet machine.
const FAULTS = 'test/connection/every-ending.test.ts';

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^pgrecord$/, replacement: local('test/support/pgrecord.ts') },
      { find: /^pgrecord\/(\w+)$/, replacement: local('src/$1/index.ts') },
    ],
  },
  test: {
    include: [mode === 'faults' ? FAULTS : 'test/**/*.test.ts'],
    exclude: mode === 'faults' ? [] : [FAULTS],
    globalSetup: 'test/support/global-setup.ts',
    execArgv: ['--expose-gc'],
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}));
