import { InvalidValueError } from '../errors.js';
import { arrayCodec } from './arrays.js';
import { blame, type Codec, isSame } from './codec.js';
import { arrayCodecOf, codecOf, type ColumnType } from './column-types.js';
import { jsonCodec, jsonNull } from './json.js';
import { numberDecoders, type NumberForm } from './numbers.js';
import { checkText } from './text.js';

/** Converts a field's values to and from PostgreSQL's text form; for an array field, each element. */
export interface FieldCodec<T = unknown> {
  parse(text: string): T;
  serialize(value: T): string;
}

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

function elementCodec({ type, as, codec }: ColumnOptions): Codec {
  if (codec) return { decode: (text) => codec.parse(text), encode: (value) => checkText(codec.serialize(value)) };
  return as ? { ...codecOf(type), decode: numberDecoders[as] } : codecOf(type);
}

/** A typed SQL expression: how its values convert, and what errors call it. */
export class Column {
  readonly type: ColumnType;
  readonly array: boolean;
  readonly codec: Codec;

  /** @param label Its name in messages, such as `Member.email`. @param sql The quoted column name or an expression. */
  constructor(
    readonly label: string,
    readonly sql: string,
    readonly options: ColumnOptions,
  ) {
    this.type = options.type;
    this.array = options.array === true;
    const element = elementCodec(options);
    if (!this.array) this.codec = element;
    else this.codec = options.codec ? arrayCodec(element, false) : arrayCodecOf(element);
  }

  get isJson(): boolean {
    return this.type === 'json' || this.type === 'jsonb';
  }

  decode(text: string | null): unknown {
    try {
      return text === null ? null : this.codec.decode(text);
    } catch (error) {
      throw blame(this.label, error);
    }
  }

  /** @param stored The text that this value is about to replace. */
  encode(value: unknown, stored?: string | null): string | null {
    if (value === null) return null;
    if (value === undefined) throw new InvalidValueError(`${this.label}: the value is undefined; use null for NULL.`);
    try {
      const text = this.codec.encode(value);
      if (stored) this.codec.checkEdit?.(value, stored);
      return text;
    } catch (error) {
      throw blame(this.label, error);
    }
  }

  /** Whether `value` means the same as the stored text. A value that cannot be written does not. */
  holds(value: unknown, stored: string | null): boolean {
    if (stored === null) return value === null;
    try {
      const loaded = this.codec.decode(stored);
      if (Object.is(value, loaded)) return true;
      if (value === jsonNull && this.codec === jsonCodec) return loaded === null;
      return isSame(this.codec, value, loaded) || (this.array && this.codec.encode(value) === stored);
    } catch {
      return false;
    }
  }
}
