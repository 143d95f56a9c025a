import { spawn } from 'node:child_process';
import path from 'node:path';
import { root } from './files.js';

/** Runs Node with none of the caller's database variables. The promise has the `child`. */
export function node(args, { env = {}, cwd = root } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(?:PG|DATABASE_URL$)/.test(name));
  const child = spawn(process.execPath, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output)) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  return Object.assign(new Promise((resolve) => child.on('close', (code) => resolve({ code, ...output }))), { child });
}

export const BIN = path.join(root, 'bin/pgrecord.js');

/** The built command, against the database at `url`. */
export function pgrecord(url, args, options = {}) {
  return node([BIN, ...args], { ...options, env: { ...(url && { DATABASE_URL: url }), ...options.env } });
}

/** What the compiler says about these files under `strict`, with the built package's types. */
export async function typeErrors(filesAndFlags) {
  const flags =
    '--strict --noEmit --noImplicitOverride --skipLibCheck --module nodenext --target es2022 --lib esnext --types node';
  const { code, stdout } = await node([
    path.join(root, 'node_modules/typescript/bin/tsc'),
    ...flags.split(' '),
    ...filesAndFlags,
  ]);
  return code === 0 ? stdout : stdout || `tsc exited with ${code}`;
}
