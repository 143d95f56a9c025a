// Builds the package, unless `PGRECORD_TARBALL` says that this checkout has just been built and packed, as in CI.
import { execSync } from 'node:child_process';
import fs from 'node:fs';

if (!process.env.PGRECORD_TARBALL || !fs.existsSync('dist')) execSync('npm run --silent build', { stdio: 'inherit' });
