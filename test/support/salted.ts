import { randomBytes } from 'node:crypto';

/** A codec whose text differs each time, as that of encryption does. */
export function salted(fromJson = (value) => value, toJson = (value) => value) {
  return {
    parse: (text) => fromJson(JSON.parse(text.slice(8))),
    serialize: (value) => randomBytes(4).toString('hex') + JSON.stringify(toJson(value)),
  };
}
