// As much of PostgreSQL's wire protocol as it takes to stand between `pg` and PGlite.

export function message(type: string, body: string | Buffer = ''): Buffer {
  const whole = Buffer.concat([Buffer.from(`${type}\0\0\0\0`), Buffer.from(body)]);
  whole.writeInt32BE(whole.length - 1, 1);
  return whole;
}

export const typeOf = (one: Buffer): string => String.fromCharCode(one[0]);

/** The strings that a message starts with, each of which ends with a NUL. */
export const stringsIn = (one: Buffer, offset = 5): string[] => one.toString('utf8', offset).split('\0');

/** The whole messages at the start of `bytes`, and what is left after them. */
export function splitMessages(bytes: Buffer): { messages: Buffer[]; rest: Buffer } {
  const messages = [];
  let start = 0;
  while (start + 5 <= bytes.length) {
    const end = start + 1 + bytes.readInt32BE(start + 1);
    if (end > bytes.length) break;
    messages.push(bytes.subarray(start, end));
    start = end;
  }
  return { messages, rest: bytes.subarray(start) };
}

export function without(type: string, bytes: Buffer): Buffer {
  return Buffer.concat(splitMessages(bytes).messages.filter((one) => typeOf(one) !== type));
}
