// An empty project outside the repository, with pgrecord installed as a user would install it.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

const folders = [];
process.on('exit', () => folders.forEach((dir) => fs.rmSync(dir, { recursive: true, force: true })));

/** Removed when the process exits. */
export function temporaryFolder() {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'pgrecord-user-'));
  folders.push(dir);
  return dir;
}

/** Runs a command and returns its output; a failure throws with that output. */
export function run(cwd, command, args, env = {}) {
  try {
    return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe', env: { ...process.env, ...env } });
  } catch ({ stdout, stderr }) {
    throw new Error(`${command} ${args.join(' ')} failed:\n${stdout}${stderr}`);
  }
}

/** Builds and packs the package, and returns the tarball's path. `PGRECORD_TARBALL` names one that is made already. */
export function pack() {
  if (process.env.PGRECORD_TARBALL) return process.env.PGRECORD_TARBALL;
  const dir = temporaryFolder();
  run(root, 'npm', ['pack', '--pack-destination', dir]);
  return path.join(dir, fs.readdirSync(dir)[0]);
}

export function userProject(source) {
  const dir = temporaryFolder();
  fs.writeFileSync(path.join(dir, 'package.json'), '{ "type": "module" }');
  run(dir, 'npm', ['install', '--prefer-offline', source, 'pg']);
  const flags = '--strict --noImplicitOverride --module nodenext --target es2022'.split(' ');
  return {
    dir,
    copyIn: (file) => fs.copyFileSync(path.join(root, file), path.join(dir, path.basename(file))),
    node: (args, url) => run(dir, process.execPath, args, { DATABASE_URL: url }),
    pgrecord: (args, url) => run(dir, path.join(dir, 'node_modules/.bin/pgrecord'), args, { DATABASE_URL: url }),
    tsc: (args) => run(dir, process.execPath, [path.join(root, 'node_modules/typescript/bin/tsc'), ...flags, ...args]),
  };
}
