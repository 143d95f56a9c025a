import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import configFor from '../../vitest.config.js';

const base = configFor({ mode: 'test' });

export default defineConfig({
  ...base,
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: {
    ...base.test,
    include: ['test/topology/*.topology.ts'],
    globalSetup: 'test/topology/support/global-setup.ts',
    expect: { poll: { timeout: 15_000 } },
  },
});
