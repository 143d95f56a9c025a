import fs from 'node:fs';
import { expect, test } from 'vitest';
import { scratch } from './support/files.js';
import { node } from './support/processes.js';

const mayHaveEngine = process.platform !== 'linux' || fs.existsSync('/var/run/docker.sock');

test.skipIf(mayHaveEngine)('test:docker fails without a container engine, and says so', async () => {
  const { dir, path } = scratch();
  const env = { DOCKER_HOST: `unix://${path('none.sock')}`, HOME: dir, XDG_RUNTIME_DIR: dir };
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--mode', 'docker', 'test/sql/tags.test.ts'];
  const { code, stdout, stderr } = await node(args, { env });
  expect([code, stdout + stderr]).toEqual([1, expect.stringContaining('test:docker needs a container engine')]);
});
