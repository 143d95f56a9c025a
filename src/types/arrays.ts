import { isList } from '../checks.js';
import { InvalidValueError } from '../errors.js';
import { parseArray, quoteElement } from './array-text.js';
import { type Codec, isSame, refuse } from './codec.js';

/** `nested` is false where an element can itself be a JavaScript array, as a JSON document can. */
export function arrayCodec(element: Codec, nested: boolean): Codec {
  function encodeItem(item: unknown): string {
    if (item === undefined) throw new InvalidValueError('an array element is undefined; use null');
    if (!nested || !isList(item)) return quoteElement(item === null ? null : element.encode(item));
    if (item.length === 0) throw new InvalidValueError('a PostgreSQL array cannot hold an empty inner array');
    return encode(item);
  }

  function encode(value: unknown): string {
    return isList(value) ? `{${Array.from(value, encodeItem).join(',')}}` : refuse('an array', value);
  }

  function same(value: unknown, loaded: unknown): boolean {
    if (!isList(value) || !isList(loaded) || value.length !== loaded.length) return false;
    return loaded.every((item, i) => (nested && isList(item) ? same(value[i], item) : isSame(element, value[i], item)));
  }

  function checkEdit(value: unknown, stored: string): void {
    if (stored.startsWith('[')) {
      throw new InvalidValueError(
        'the stored array does not start at index 1, and this write would move its elements; assign a fragment',
      );
    }
    if (!element.checkEdit) return;
    const texts = parseArray(stored).flat(Infinity) as (string | null)[];
    if (
      texts.includes('null') &&
      (value as unknown[]).filter((item) => item === null).length > texts.filter((text) => text === null).length
    ) {
      throw new InvalidValueError(
        'the stored array holds JSON null, which this write would turn into NULL; use SQL.jsonNull',
      );
    }
    element.checkEdit(value, `[${texts.join(',')}]`);
  }

  return { decode: (text) => parseArray(text, element.decode), encode, same, checkEdit };
}
