// The TypeScript types of what `createInput` takes and gives.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { OnInsert, RequiredKey } from '../model/model-types.js';
import type { ElementInput, FieldKey, FieldValue, NullOf } from '../record/field-types.js';
import type { Flat } from '../record/query-types.js';
import type { RecordClass } from '../record/table/table.js';
import type { JsonNull } from '../types/json.js';

export type Schemas = { readonly [key: string]: StandardSchemaV1 };

type Needed<C extends RecordClass, Key, IsPartial> = true extends IsPartial
  ? never
  : Exclude<Key & RequiredKey<C>, keyof OnInsert<C>>;

type Outputs<Extra extends Schemas> = { -readonly [K in keyof Extra]: StandardSchemaV1.InferOutput<Extra[K]> };

/** What `parse` gives. */
export type Values<
  C extends RecordClass,
  Key extends FieldKey<C>,
  IsPartial,
  Extra extends Schemas,
  Must = Needed<C, Key, IsPartial>,
> = Flat<
  { [K in Key & Must]: NonNullable<FieldValue<C, K>> } & {
    [K in Exclude<Key, Must>]?: FieldValue<C, K>;
  } & (true extends IsPartial ? Partial<Outputs<Extra>> : Outputs<Extra>)
>;

/** The value in a body goes to the field's codec as it is. */
type SentElement<F> = F extends { codec: { serialize(value: infer T): string } }
  ? T
  : Exclude<ElementInput<F>, JsonNull>;
type Sent<F> = F extends { array: true } ? readonly SentElement<F>[] : SentElement<F>;

type Taken<Extra extends Schemas, K extends keyof Extra> = StandardSchemaV1.InferInput<Extra[K]>;
type NeededExtra<Extra extends Schemas, IsPartial> = true extends IsPartial
  ? never
  : { [K in keyof Extra]: undefined extends Taken<Extra, K> ? never : K }[keyof Extra];

/** What a client sends. */
export type Body<
  C extends RecordClass,
  Key extends FieldKey<C>,
  IsPartial,
  Extra extends Schemas,
  Must = Needed<C, Key, IsPartial>,
> = Flat<
  { [K in Key & Must]: NonNullable<Sent<C['fields'][K]>> } & {
    [K in Exclude<Key, Must>]?: Sent<C['fields'][K]> | NullOf<C, K> | undefined;
  } & { [K in NeededExtra<Extra, IsPartial>]: Taken<Extra, K> } & {
    [K in Exclude<keyof Extra, NeededExtra<Extra, IsPartial>>]?: Taken<Extra, K> | undefined;
  }
>;

type Waiting = { async: true } | ((value: never) => PromiseLike<unknown>);
export type RulesOf<C, Key> = C extends { validators: infer Rules } ? Rules[Key & keyof Rules] : never;
export type Parsed<Rules, Output> = [Extract<Rules, Waiting>] extends [never] ? Output : Output | Promise<Output>;
