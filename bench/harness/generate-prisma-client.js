import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const resolve = (specifier) => fileURLToPath(import.meta.resolve(specifier));

/** Runs `prisma generate` offline. */
export function generatePrismaClient() {
  // The CLI downloads its migration engine unless this names a file. `generate` does not need that engine.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  const command = [resolve('prisma/build/index.js'), 'generate', '--schema', resolve('../schema.prisma')];
  execFileSync(process.execPath, command, { cwd: resolve('..'), env, stdio: 'pipe' });
}
