import { execFileSync } from 'node:child_process';
import { pgbouncerProgram } from '../../../scripts/pgbouncer.js';
import { startPostgres } from '../../../scripts/postgres.js';
import { postgresBin } from './programs.js';

const versionOf = (program) => execFileSync(program, ['-V'], { encoding: 'utf8' }).split('\n')[0];

export default async function setup(project) {
  const bin = postgresBin();
  console.log(`${versionOf(`${bin}/postgres`)}, ${versionOf(pgbouncerProgram())}`);
  // A standby that was stopped needs the log that it missed.
  const primary = await startPostgres({ bin, settings: { wal_keep_size: '1GB' } });
  project.provide('serverUrl', primary.url);
  return primary.stop;
}
