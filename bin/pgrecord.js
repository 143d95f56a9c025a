#!/usr/bin/env node
import { main } from '../dist/cli.cjs';

await main(process.argv.slice(2));
