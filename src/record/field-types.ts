// The TypeScript types of fields and scopes, inferred from the statics of a class.
import type { Fragment } from '../sql/fragment.js';
import type { ColumnType } from '../types/column-types.js';
import type { JsonNull } from '../types/json.js';
import type { NumberForm } from '../types/numbers.js';
import type { JsonKeys, MissingJsonKeys, NotInferred } from './json-types.js';
import type { Listed } from './listed-types.js';
import type { Scope } from './table/scope.js';
import type { RecordClass } from './table/table.js';

declare const documentType: unique symbol;
declare const narrowedType: unique symbol;

/** Gives a JSON field a type: `{ type: SQL.type.jsonb as SQL.Json<Prefs> }`. Without one, it is `unknown`. */
export type Json<T> = ('json' | 'jsonb') & { readonly [documentType]?: [T] };

/**
 * Gives a field a narrower type, such as a union or a branded key: `{ type: SQL.type.uuid as SQL.Narrowed<'uuid', UserId> }`.
 * `As` repeats the field's `as`. Nothing checks the values at run time.
 */
export type Narrowed<
  Type extends ColumnType,
  T extends Converted<{ as: As }, Type> | null,
  As extends NumberForm = 'string',
> = Type & { readonly [narrowedType]?: [T] };

type SmallNumber = 'smallint' | 'integer' | 'smallserial' | 'serial' | 'real' | 'double';
type BigNumber = 'bigint' | 'bigserial' | 'numeric';
export type Serial = 'smallserial' | 'serial' | 'bigserial';
type Timestamp = 'timestamp' | 'timestamptz';
type TypeOf<F> = F extends { type: infer Type } ? Type : never;
type Document<Type> = typeof documentType extends keyof Type
  ? NonNullable<Type[typeof documentType]> extends [infer T]
    ? T
    : never
  : unknown;
export type BigNumberOf<F> = F extends { as: 'number' } ? number : F extends { as: 'bigint' } ? bigint : string;

/** What the values of a column's type are converted to. */
type Converted<F, Type> = Type extends SmallNumber
  ? number
  : Type extends BigNumber
    ? BigNumberOf<F>
    : Type extends Timestamp
      ? Date
      : Type extends 'json' | 'jsonb'
        ? Document<Type>
        : Type extends 'boolean'
          ? boolean
          : Type extends 'bytea'
            ? Buffer
            : string;

type Element<F, Type = TypeOf<F>> = F extends { codec: { parse(text: string): infer T } }
  ? T
  : typeof narrowedType extends keyof Type
    ? NonNullable<Type[typeof narrowedType]> extends [infer T]
      ? Exclude<T, null>
      : never
    : F extends { values: readonly (infer Label)[] }
      ? Label
      : Converted<F, Type>;

export type ElementInput<F, Type = TypeOf<F>> = F extends { codec: object }
  ? Element<F>
  : typeof narrowedType extends keyof Type
    ? Element<F>
    : Type extends BigNumber
      ? string | number | bigint
      : Type extends Timestamp
        ? Date | string | number
        : Type extends 'json' | 'jsonb'
          ? DeepReadonly<Element<F>> | JsonNull
          : Type extends 'bytea'
            ? Uint8Array
            : Element<F>;

type DeepReadonly<T> = unknown extends T ? T : { readonly [K in keyof T]: DeepReadonly<T[K]> };
export type DeepPartial<T> = unknown extends T ? T : { readonly [K in keyof T]?: DeepPartial<T[K]> };
type Nested<T> = readonly (T | null | Nested<T>)[];

/** What the field holds when it is not NULL. */
export type ValueOf<F> = F extends { array: true } ? Element<F>[] : Element<F>;
/** What can be written to the field or compared with it. */
export type InputOf<F> = F extends { array: true } ? Nested<ElementInput<F>> : ElementInput<F>;

export type FieldKey<C extends RecordClass> = keyof C['fields'] & string;

/** A `privateFields` whose keys the types know, and to which a subclass can still add. */
export type PrivateFields<Key extends string> = readonly (Key | (string & {}))[];

type KeysWhere<C extends RecordClass, Test> = {
  [K in FieldKey<C>]: C['fields'][K] extends Test ? K : never;
}[FieldKey<C>];

export type NullOf<C extends RecordClass, K extends keyof C['fields']> = C['fields'][K] extends
  { nullable: false } | { primaryKey: true } | { type: Serial }
  ? never
  : K extends Listed<C, 'primaryKeyFields'>
    ? never
    : null;

/** What a field holds. The condition has an editor show that, and not this name. */
export type FieldValue<C extends RecordClass, K extends keyof C['fields']> = [0] extends [0]
  ? ValueOf<C['fields'][K]> | NullOf<C, K>
  : never;

/** The properties of a record: `interface Member extends SQL.Row<typeof Member> {}`. */
export type Row<C extends RecordClass> = {
  -readonly [K in keyof C['fields'] as C['fields'][K] extends { generated: true } ? never : K]: FieldValue<C, K>;
} & {
  readonly [K in keyof C['fields'] as C['fields'][K] extends { generated: true } ? K : never]: FieldValue<C, K>;
} & JsonKeys<NotInferred<C>>;

/** A record of the class, with its properties whether or not the class has the `interface` line. */
export type Instance<C extends RecordClass> = C extends new (...args: never) => infer T
  ? FieldKey<C> extends keyof T
    ? T & MissingJsonKeys<C, T>
    : T & Row<C> & MissingJsonKeys<C, T & Row<C>>
  : never;

export type WritableKey<C extends RecordClass> = Exclude<FieldKey<C>, KeysWhere<C, { generated: true }>>;

/** Values to write. */
export type Input<C extends RecordClass> = {
  [K in WritableKey<C>]?: InputOf<C['fields'][K]> | NullOf<C, K> | Fragment | undefined;
};

export type KeyFields<C extends RecordClass> = [Listed<C, 'primaryKeyFields'>] extends [never]
  ? KeysWhere<C, { primaryKey: true }>
  : Listed<C, 'primaryKeyFields'> & FieldKey<C>;
type Inputs<C extends RecordClass, Keys extends FieldKey<C>> = { [K in Keys]: InputOf<C['fields'][K]> };
type OneOrAll<C extends RecordClass, All extends FieldKey<C>, One = All> = One extends All
  ? [All] extends [One]
    ? InputOf<C['fields'][One]>
    : Inputs<C, All>
  : never;

/** A key's value, or an object for a composite key. Where the key is only known as `string[]`, any field might be it. */
export type PrimaryKey<C extends RecordClass> = [KeyFields<C>] extends [never]
  ? C extends { primaryKeyFields: readonly string[] }
    ? string | number | bigint | Date | Uint8Array | Partial<Inputs<C, FieldKey<C>>>
    : never
  : OneOrAll<C, KeyFields<C>>;

export type SumOf<F> = TypeOf<F> extends SmallNumber ? number : TypeOf<F> extends BigNumber ? BigNumberOf<F> : string;
export type MeanOf<F> = TypeOf<F> extends SmallNumber ? number : string;
export type AddableKey<C extends RecordClass> = KeysWhere<C, { type: SmallNumber | BigNumber | 'interval' | 'money' }>;

/** Statics that are no scopes. To look at the type of `relations` would be circular where a relation asks for this. */
type NoScope = 'prototype' | 'fields' | 'relations' | 'onInsert' | 'onUpdate' | 'validators';
type ScopeAmong<C, K extends keyof C> = K extends unknown
  ? 0 extends 1 & C[K]
    ? never
    : [C[K]] extends [null | undefined]
      ? never
      : C[K] extends Scope
        ? K
        : never
  : never;

/** The names of the scopes of a class. */
export type ScopeName<C> = ScopeAmong<C, Exclude<keyof C, NoScope>> & string;
export type Unscoped<C> = ScopeName<C> | readonly ScopeName<C>[];
