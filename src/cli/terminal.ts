// Everything that the commands write.
import { once } from 'node:events';
import { inert } from '../inert.js';

const CLEAR_LINE = '\r\x1b[K';

let showingProgress = false;

function clearProgress(): void {
  if (showingProgress) process.stderr.write(CLEAR_LINE);
  showingProgress = false;
}

let failure: NodeJS.ErrnoException | undefined;
process.stdout.on('error', (error: Error) => (failure ??= error));

/** The first error of stdout, other than its reader going away as `head` does. */
export function outputError(): Error | undefined {
  return failure?.code === 'EPIPE' ? undefined : failure;
}

/** Writes to stdout, waiting while it is full. Resolves to false once nothing more can be written. */
export async function print(text: string): Promise<boolean> {
  if (failure) return false;
  if (process.stdout.isTTY) clearProgress();
  if (!process.stdout.write(text)) await once(process.stdout, 'drain').catch(() => {});
  return failure === undefined;
}

/** A line on stderr. */
export function note(text: string): void {
  clearProgress();
  process.stderr.write(`${inert(text)}\n`);
}

/** After a second, shows `status` and the time so far on stderr, if that is a terminal. */
export async function withProgress<T>(status: () => string, work: Promise<T>): Promise<T> {
  const started = performance.now();
  const timer = setInterval(() => {
    const seconds = Math.floor((performance.now() - started) / 1000);
    if (!process.stderr.isTTY || seconds < 1) return;
    const line = `${inert(status())} (${seconds} s)`;
    process.stderr.write(CLEAR_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
    showingProgress = true;
  }, 250);
  try {
    return await work;
  } finally {
    clearInterval(timer);
    clearProgress();
  }
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? noun : plural}`;
}

const WIDEST = 100;

/** A text as lines after `lead`. On a terminal they are cut between words, outside quotes, and in a pipe it stays one line. */
export function paragraph(text: string, lead = ''): string {
  const width = process.stdout.isTTY ? Math.min(process.stdout.columns || 80, WIDEST) - lead.length - 1 : Infinity;
  const lines = [''];
  for (const word of inert(text).match(/(?:"[^"]{0,40}"|\S)+/g) ?? []) {
    if (lines.at(-1) && lines.at(-1)!.length + word.length >= width) lines.push(word);
    else lines.push(`${lines.pop()!} ${word}`.trimStart());
  }
  return `${lead}${lines.join(`\n${' '.repeat(lead.length)}`)}\n`;
}

/** A title and a paragraph for each item, with an empty line after them. Nothing if there are no items. */
export function listing(title: string, items: readonly string[]): string {
  return items.length === 0 ? '' : `${title}\n${items.map((item) => paragraph(item, '  - ')).join('')}\n`;
}
