import { InvalidValueError } from '../errors.js';
import { type Abilities, abilitiesOf } from './abilities.js';
import { arrayCodec } from './arrays.js';
import { blame, type Codec, isSame } from './codec.js';
import { codecOf, type ColumnType } from './column-types.js';
import { copyValue } from './copy-value.js';
import { customCodec, type FieldCodec } from './custom-codec.js';
import { jsonNull } from './json.js';
import { numberDecoders, type NumberForm } from './numbers.js';
import { byteaCodec, bytesOf } from './text.js';
import type { Parameter } from './untyped.js';

export interface ColumnOptions {
  readonly type: ColumnType;
  /** The column is an array of `type`, of any dimension. */
  readonly array?: boolean;
  /** The JavaScript form of a `bigint` or `numeric`: a string unless this says otherwise. */
  readonly as?: NumberForm;
  /** The labels of an enum. */
  readonly values?: readonly string[];
  readonly codec?: FieldCodec;
}

/** From this many bytes or characters on, a value is worth some work to avoid copies of it. */
export const LARGE = 262_144;

const isSql = (value: object): boolean => Reflect.get(value, Symbol.toStringTag) === 'Fragment';

function elementCodec({ type, as, codec }: ColumnOptions): Codec {
  if (codec) return customCodec(codec);
  return as ? { ...codecOf(type), decode: numberDecoders[as] } : codecOf(type);
}

/** A column's type: how its values convert, and what errors call it. */
export class Column {
  /** Its key in a record, if it has one. */
  declare readonly key?: string | undefined;
  readonly type: ColumnType;
  readonly array: boolean;
  readonly codec: Codec;

  /** @param label Its name in messages, such as `Member.email`. */
  constructor(
    readonly label: string,
    readonly options: ColumnOptions,
  ) {
    this.type = options.type;
    this.array = options.array === true;
    const element = elementCodec(options);
    this.codec = this.array ? arrayCodec(element, !options.codec && !this.isJson) : element;
  }

  /** What the server can do with its values, or for an array with their elements. */
  get abilities(): Abilities {
    return abilitiesOf(this.type);
  }

  get isJson(): boolean {
    return this.type === 'json' || this.type === 'jsonb';
  }

  decode(stored: Parameter): unknown {
    if (typeof stored !== 'string') return stored && Buffer.from(stored);
    try {
      return this.codec.decode(stored);
    } catch (error) {
      throw blame(this.label, error, this.key);
    }
  }

  /** @param stored The text that this value is about to replace. */
  encode(value: unknown, stored?: Parameter): string | null {
    if (value === null) return null;
    if (value === undefined)
      throw new InvalidValueError(`${this.label}: the value is undefined; use null for NULL.`, { field: this.key });
    try {
      const text = this.codec.encode(value);
      if (stored && typeof stored === 'string') this.codec.checkEdit?.(value, stored);
      return text;
    } catch (error) {
      throw blame(this.label, error, this.key);
    }
  }

  /** As `encode`, but many bytes stay bytes, since their text would take several times the memory. */
  toParameter(value: unknown, stored?: Parameter): Parameter {
    const isLarge = this.codec === byteaCodec && ArrayBuffer.isView(value) && value.byteLength >= LARGE;
    return isLarge ? Buffer.from(bytesOf(value)) : this.encode(value, stored);
  }

  /** A value that shares nothing with `value`. One that the column would refuse is copied as far as it can be. */
  copy(value: unknown, forJson = false): unknown {
    if (this.options.codec && typeof value === 'object' && value !== null && !isSql(value)) {
      try {
        const { codec } = this.options;
        const copyOne = (one: unknown): unknown => (one === null ? null : codec.parse(codec.serialize(one)));
        value = this.array ? (value as unknown[]).map(copyOne) : copyOne(value);
      } catch {
        // Saving it will say what is wrong.
      }
    }
    return copyValue(value, forJson);
  }

  /** Whether `value` means the same as the stored text. A value that cannot be written does not. */
  holds(value: unknown, stored: Parameter): boolean {
    if (stored === null) return value === null;
    try {
      if (typeof stored !== 'string') return stored.equals(bytesOf(value));
      const loaded = this.codec.decode(stored);
      if (Object.is(value, loaded)) return true;
      if (value === jsonNull && this.isJson && !this.array) return loaded === null;
      return isSame(this.codec, value, loaded) || (this.array && this.codec.encode(value) === stored);
    } catch {
      return false;
    }
  }
}
