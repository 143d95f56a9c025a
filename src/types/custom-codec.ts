// A field's own `codec`.
import { isDeepStrictEqual } from 'node:util';
import { isList, isPlainObject } from '../checks.js';
import type { Codec } from './codec.js';
import { checkText } from './text.js';
import { isDate } from './timestamps.js';

/** Converts a field's values to and from PostgreSQL's text form; for an array field, each element. */
export interface FieldCodec<T = unknown> {
  parse(text: string): T;
  serialize(value: T): string;
}

/** The text that each instance of a class was parsed from, and that it was last written as. */
const [parsedFrom, writtenAs] = [new WeakMap<object, string>(), new WeakMap<object, string>()];

/** The objects in a value that may keep state where no comparison sees it, as in `#private` members. */
function instancesIn(value: unknown): object[] {
  if (typeof value !== 'object' || value === null) return [];
  const parts = new Set<unknown>([value]);
  const instances = [];
  for (const part of parts) {
    if (typeof part !== 'object' || part === null || isDate(part) || ArrayBuffer.isView(part)) continue;
    if (part instanceof Map || part instanceof Set) for (const inner of part.values()) parts.add(inner);
    else if (isList(part) || isPlainObject(part)) for (const inner of Object.values(part)) parts.add(inner);
    else instances.push(part);
  }
  return instances;
}

/** What an instance tells of itself through its getters, `toJSON` and `toString`. */
function shownBy(instance: object): unknown[] {
  const members = Object.entries(Object.getOwnPropertyDescriptors(Reflect.getPrototypeOf(instance)));
  return members.flatMap(([name, member]): unknown[] => {
    if (member.get) return [Reflect.get(instance, name)];
    return name === 'toJSON' || name === 'toString' ? [(member.value as () => unknown).call(instance)] : [];
  });
}

export function customCodec(codec: FieldCodec): Codec {
  return {
    decode(text) {
      const value = codec.parse(text);
      for (const instance of instancesIn(value)) parsedFrom.set(instance, text);
      return value;
    },
    encode(value) {
      const text = checkText(codec.serialize(value));
      for (const instance of instancesIn(value)) writtenAs.set(instance, text);
      return text;
    },
    same(value, loaded) {
      const [text, loadedText] = [codec.serialize(value), codec.serialize(loaded)];
      if (text === loadedText) return true;
      if (codec.serialize(loaded) === loadedText) return false;
      // The text differs each time, as with a salt, so the values have to be compared.
      const [now, then] = [codec.parse(text), codec.parse(loadedText)];
      if (!isDeepStrictEqual([now, instancesIn(now).map(shownBy)], [then, instancesIn(then).map(shownBy)]))
        return false;
      const stored = parsedFrom.get(instancesIn(loaded)[0]);
      const isAsStored = (instance: object): boolean =>
        [parsedFrom, writtenAs].some((of) => of.get(instance) === stored);
      return stored === undefined || instancesIn(value).every(isAsStored);
    },
  };
}
