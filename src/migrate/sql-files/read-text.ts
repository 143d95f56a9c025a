// The text of a file, however it was saved.
import fs from 'node:fs/promises';
import { SqlFileError } from '../../errors.js';

/** Reads a text from its start, in pieces of whole lines. Each call reads it again. */
export type Pieces = () => AsyncGenerator<string, void>;

const CHUNK = 64 * 1024;

/** By byte-order mark; without one, NUL bytes show UTF-16, since SQL is mostly ASCII and never holds a NUL. */
function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const zeros = [0, 0];
  bytes.subarray(0, 4096).forEach((byte, i) => byte === 0 && zeros[i % 2]++);
  if (Math.max(...zeros) < Math.min(bytes.length, 4096) / 8) return 'utf-8';
  return zeros[1] >= zeros[0] ? 'utf-16le' : 'utf-16be';
}

export function countLines(text: string): number {
  let count = 0;
  for (let at = 0; (at = text.indexOf('\n', at) + 1) > 0;) count++;
  return count;
}

export function withPlainLineEnds(text: string): string {
  return text.includes('\r') ? text.replace(/\r+\n/g, '\n') : text;
}

/** Gives the bytes at a position, and none at the end. It keeps no file open, so a reader can stop anywhere. */
async function openBytes(file: string): Promise<(position: number) => Buffer | Promise<Buffer>> {
  function unreadable(cause: NodeJS.ErrnoException): never {
    const problem = cause.code === 'ENOENT' ? 'there is no such file' : `it cannot be read (${cause.code})`;
    throw new SqlFileError(file, undefined, `${problem}.`, { cause });
  }
  const first = await fs.stat(file).catch(unreadable);
  // A pipe can be read only once.
  if (!first.isFile() || first.size <= CHUNK) {
    const bytes = await fs.readFile(file).catch(unreadable);
    return (position) => bytes.subarray(position, position + CHUNK);
  }
  return async (position) => {
    const handle = await fs.open(file).catch(unreadable);
    try {
      const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(CHUNK), 0, CHUNK, position);
      const { size, mtimeMs } = await handle.stat();
      if (size !== first.size || mtimeMs !== first.mtimeMs)
        throw new SqlFileError(file, undefined, 'it changed while it was being read.');
      return buffer.subarray(0, bytesRead);
    } finally {
      await handle.close();
    }
  };
}

/** Without a byte-order mark, and with `\n` for line ends unless `isVerbatim` says otherwise of the first piece. */
export async function openText(file: string, isVerbatim?: (start: string) => boolean): Promise<Pieces> {
  const bytesAt = await openBytes(file);
  const start = await bytesAt(0);
  if (start.toString('latin1', 0, 5) === 'PGDMP')
    throw new SqlFileError(file, undefined, 'it is an archive of pg_dump. Make SQL of it with pg_restore -f FILE.sql.');
  const encoding = encodingOf(start);
  return async function* () {
    const decoder = new TextDecoder(encoding, { fatal: true });
    let [position, lines, rest] = [0, 0, ''];
    let verbatim: boolean | undefined;
    function refuse(before: string): never {
      const problem = `the bytes are not ${encoding === 'utf-8' ? 'UTF-8' : 'UTF-16'} text. Save the file as UTF-8.`;
      throw new SqlFileError(file, lines + countLines(before) + 1, problem);
    }
    for (let bytes: Buffer; ; position += bytes.length) {
      bytes = await bytesAt(position);
      let text: string;
      try {
        text = decoder.decode(bytes, { stream: bytes.length > 0 });
      } catch {
        const lenient = new TextDecoder(encoding).decode(bytes);
        // A chunk can start in the middle of a character.
        refuse(lenient.slice(0, Math.max(0, lenient.indexOf('\uFFFD', position > 0 ? 3 : 0))));
      }
      if (text.includes('\0')) refuse(text.slice(0, text.indexOf('\0')));
      if (position === 0) text = text.replace(/^\uFEFF+/, '');
      if (bytes.length === 0) break;
      const end = text.lastIndexOf('\n') + 1;
      if (end > 0) {
        const piece = rest + text.slice(0, end);
        verbatim ??= isVerbatim?.(piece) ?? false;
        yield verbatim ? piece : withPlainLineEnds(piece);
        [lines, rest] = [lines + countLines(text), ''];
      }
      rest += text.slice(end);
    }
    yield lines > 0 ? rest : rest.replaceAll('\r', '\n');
  };
}

export async function readText(file: string): Promise<string> {
  let text = '';
  for await (const piece of (await openText(file))()) text += piece;
  return text;
}
