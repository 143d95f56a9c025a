// Runs one application under each tracer, from the real packages. Nothing that they export leaves this machine.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { strippingNode } from '../chains.js';

const PACKAGES = [
  ...['dd-trace-5@npm:dd-trace@5', 'dd-trace-6@npm:dd-trace@6'],
  ...['aws-xray-sdk-core@3', 'aws-xray-sdk-postgres@3', '@sentry/node@11'],
];

export function runUnderTracers({ dir, url, env, sh, write }, tarball) {
  env.DATABASE_URL = url;
  write('package.json', {});
  fs.cpSync(import.meta.dirname, dir, { recursive: true });
  sh(`npm install --ignore-scripts pg ./${path.basename(tarball)} ${PACKAGES.join(' ')}`);
  const commands = [
    'node datadog.cjs dd-trace-5',
    `${strippingNode()} datadog.cjs dd-trace-6`,
    'node x-ray.cjs',
    'node sentry.cjs',
  ];
  for (const command of commands) assert.match(sh(command), /^traced$/m, command);
}
