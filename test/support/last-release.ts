import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { hasLastRelease, unpackLastRelease } from '../released/last-release.js';
import { ownPool } from './database.js';

/** The package of the last release, from its source in git, and a pool for it. Both are missing in a shallow clone. */
export function useLastRelease(db) {
  const last = { SQL: undefined, pool: undefined };
  let dir;
  beforeAll(async () => {
    // Only one package in a process can have a PGlite folder open.
    if (!hasLastRelease() || db.url.startsWith('pglite:')) return;
    const scratch = path.join(import.meta.dirname, '../../.scratch');
    fs.mkdirSync(scratch, { recursive: true });
    unpackLastRelease((dir = fs.mkdtempSync(path.join(scratch, 'release-'))), ['src']);
    last.SQL = await import(path.join(dir, 'src/index.ts'));
    last.pool = ownPool({ connectionString: db.url });
  });
  afterAll(async () => {
    await last.pool?.end();
    if (dir) fs.rmSync(dir, { recursive: true });
  });
  return last;
}
