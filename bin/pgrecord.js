#!/usr/bin/env node
import fs from 'node:fs';
import explain from './not-built.cjs';

const { version } = JSON.parse(fs.readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
const { main } = await import('../dist/cli.cjs').catch((error) => {
  console.error(explain(error).message);
  process.exit(1);
});
await main(process.argv.slice(2), version);
