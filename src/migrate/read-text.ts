import fs from 'node:fs/promises';
import { SqlFileError } from '../errors.js';

/** By byte-order mark; without one, NUL bytes show UTF-16, since SQL is mostly ASCII and never holds a NUL. */
function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const zeros = [0, 0];
  bytes.subarray(0, 4096).forEach((byte, i) => byte === 0 && zeros[i % 2]++);
  if (Math.max(...zeros) < Math.min(bytes.length, 4096) / 8) return 'utf-8';
  return zeros[1] >= zeros[0] ? 'utf-16le' : 'utf-16be';
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

/** The text of a file, without a byte-order mark and with `\n` for line ends, however it was saved. */
export async function readText(file: string): Promise<string> {
  const bytes = await fs.readFile(file).catch((cause: NodeJS.ErrnoException) => {
    const problem = cause.code === 'ENOENT' ? 'there is no such file' : `it cannot be read (${cause.code})`;
    throw new SqlFileError(file, undefined, `${problem}.`, { cause });
  });
  const encoding = encodingOf(bytes);
  const refuse = (text: string, suspect: string): never => {
    const problem = `the bytes are not ${encoding === 'utf-8' ? 'UTF-8' : 'UTF-16'} text. Save the file as UTF-8.`;
    throw new SqlFileError(file, lineAt(text, text.indexOf(suspect)), problem);
  };
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return refuse(new TextDecoder(encoding).decode(bytes), '\uFFFD');
  }
  if (text.includes('\0')) refuse(text, '\0');
  return text.replace(/^\uFEFF+/, '').replace(text.includes('\n') ? /\r+\n/g : /\r/g, '\n');
}
