// Gives one process at a time the folder of a PGlite database. PGlite has no lock, and two of them would corrupt it.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const CLAIM = /^pgrecord-(\d+)-(\d*)-.*@(.*)\.lock$/;
/** This file is there until the database is whole, so that the next process can start again after a kill. */
const UNFINISHED = 'pgrecord-unfinished';
const ATTEMPTS = 5;

const thisHost = (): string => encodeURIComponent(os.hostname());

/** When the process started, which tells it from a later one with its id. Empty where the system does not say. */
function startOf(pid: number): string {
  try {
    const [state, ...fields] = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
    return state === 'Z' ? 'ended' : fields[18];
  } catch {
    return '';
  }
}

/** A process of another machine or container cannot be seen from here, and is taken to be running. */
function isRunning(claim: string): boolean {
  const [, pid, start, host] = CLAIM.exec(claim)!;
  if (host !== thisHost()) return true;
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') return false;
  }
  return [start, ''].includes(startOf(Number(pid)));
}

/**
 * Each process first writes a claim of its own, and then looks for others, so two can never both find none. Only its
 * owner, or anyone once the owner is gone, removes a claim.
 */
async function claim(folder: string): Promise<string> {
  const own = `pgrecord-${process.pid}-${startOf(process.pid)}-${randomUUID()}@${thisHost()}.lock`;
  for (let attempt = 1; ; attempt++) {
    fs.writeFileSync(path.join(folder, own), '');
    const others = fs.readdirSync(folder).filter((name) => CLAIM.test(name) && name !== own);
    const holder = others.find(isRunning);
    if (!holder) {
      for (const name of others) fs.rmSync(path.join(folder, name), { force: true });
      return path.join(folder, own);
    }
    fs.rmSync(path.join(folder, own));
    if (attempt === ATTEMPTS) {
      throw new Error(
        `process ${CLAIM.exec(holder)![1]} is using ${folder}, and PGlite serves one process at a time. Stop that ` +
          `one, or use a PostgreSQL server. If it is gone, delete ${path.join(folder, holder)}.`,
      );
    }
    // Two that start together see each other, and both step back.
    await sleep(Math.random() * 100);
  }
}

function contentsOf(folder: string): string[] {
  const ours = [UNFINISHED, '.gitignore', '.gitkeep', '.DS_Store', 'lost+found'];
  return fs.readdirSync(folder).filter((name) => !CLAIM.test(name) && !ours.includes(name));
}

/** Gives the major version of PostgreSQL that made the folder's database, if it has one. */
function prepare(folder: string): string | undefined {
  const has = (name: string): boolean => fs.existsSync(path.join(folder, name));
  if (has(UNFINISHED)) for (const name of contentsOf(folder)) fs.rmSync(path.join(folder, name), { recursive: true });
  // Only a server writes postmaster.opts.
  if (has('PG_VERSION') && !has('postmaster.opts'))
    return fs.readFileSync(path.join(folder, 'PG_VERSION'), 'utf8').trim();
  if (contentsOf(folder).length > 0)
    throw new Error(`${folder} holds other files than a PGlite database. Name a new folder, as in pglite:.data.`);
  fs.writeFileSync(path.join(folder, UNFINISHED), '');
  if (!has('.gitignore')) fs.writeFileSync(path.join(folder, '.gitignore'), '*\n');
}

/** Takes the folder, and calls `open`, which creates the database if the folder is empty. */
export async function openFolder<T>(folder: string, open: () => Promise<T>): Promise<{ opened: T; release(): void }> {
  fs.mkdirSync(folder, { recursive: true });
  const file = await claim(folder);
  function release(): void {
    process.off('exit', release);
    fs.rmSync(file, { force: true });
  }
  process.on('exit', release);
  try {
    const major = prepare(folder);
    const opened = await open().catch((cause: Error) => {
      if (!major) throw cause;
      throw new Error(
        `${cause.message}. ${folder} holds a database of PostgreSQL ${major}, and opens only in a PGlite of that ` +
          'PostgreSQL. If you have changed versions, install the PGlite that made it, or name a new folder.',
        { cause },
      );
    });
    fs.rmSync(path.join(folder, UNFINISHED), { force: true });
    return { opened, release };
  } catch (error) {
    release();
    throw error;
  }
}
