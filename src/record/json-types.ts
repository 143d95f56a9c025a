// The TypeScript type of a record's JSON.
import type { PrivateKey } from './listed-types.js';

declare const jsonKeys: unique symbol;

/** Any one can stand in for another. It does not use `C`, which can be inferred from it all the same. */
// eslint-disable-next-line @typescript-eslint/no-unused-vars
interface Known<C, Added> {
  readonly added?: { readonly [K in (Added & string) | ' ']?: never };
}

/**
 * `never`, in a form that the compiler reduces only after it has inferred from the rest of an intersection. It takes
 * an intersection apart for that only if a member is no object, hence `string`.
 */
type LateNever = string & { is: true } & { is: false };

declare class HasJsonKeys<C, Added> {
  // `keyof` and spreads skip a protected key. An index signature, as in `Object.values`, does not, so it has no values.
  protected readonly [jsonKeys]?: LateNever & (() => Known<C, Added>);
}

/**
 * Says which properties of a record are in its JSON: the public fields of the class `C`, and the keys `Added`. It adds
 * nothing that a program can see or has to provide. Of several in an intersection, the last one counts, provided that
 * its `Added` differs from those before it.
 */
export interface JsonKeys<C, Added = never> extends HasJsonKeys<C, Added> {}
// With a namespace of its name, an interface fits an index signature, and so `Row` still fits `Record<string, unknown>`.
// eslint-disable-next-line @typescript-eslint/no-namespace
export declare namespace JsonKeys {
  const isOnlyAType: true;
}

type KnownOf<T> = T extends JsonKeys<infer C, infer Added> ? [C, Added] : [unknown, never];
export type ClassOf<T, Otherwise = unknown> = unknown extends KnownOf<T>[0] ? Otherwise : KnownOf<T>[0];
export type AddedTo<T> = unknown extends KnownOf<T>[0] ? never : KnownOf<T>[1];

/** `C` itself. A generic function must not infer its class from `JsonKeys`, which may name a parent class. */
export type NotInferred<C> = [C][C extends unknown ? 0 : never];

export type AlsoInJson<C, Added> = [Added] extends [never] ? unknown : JsonKeys<NotInferred<C>, Added>;

type FieldsOf<C> = C extends { fields: infer Fields } ? keyof Fields : never;

/** A field that is private in the class of the `interface` line stays so in a subclass. */
type PublicKey<C> = Exclude<
  FieldsOf<C>,
  PrivateKey<C> | (C extends new (...args: never) => infer T ? PrivateKey<ClassOf<T>> : never)
>;

/** Whether the class has private fields whose keys the types do not know, for want of `as const`. */
type HidesUnknown<C> = C extends { privateFields: readonly (infer Key)[] }
  ? string extends Key
    ? [PrivateKey<C>] extends [never]
      ? true
      : false
    : false
  : false;

/** What the instance type `T` needs beside it, if `C` is a subclass whose JSON differs from that of its parent. */
export type MissingJsonKeys<C, T> = [Shows<C>, Shows<ClassOf<T>>] extends [Shows<ClassOf<T>>, Shows<C>]
  ? unknown
  : JsonKeys<NotInferred<C>, ''>;
type Shows<C> = PublicKey<C> | HidesUnknown<C>;

type Primitive = string | number | boolean | null | undefined;
type Plain = Primitive | readonly Plain[] | { readonly [key: string]: Plain };

/** `toJSON` gives a bigint as its digits, and leaves Dates, bytes and included records for `JSON.stringify`. */
type Copied<T> = T extends bigint
  ? string
  : T extends Plain | { toJSON: unknown } | ((...args: never) => unknown)
    ? T
    : unknown extends T
      ? T
      : { [K in keyof T]: Copied<T[K]> };

type Shown<T, Keys> = { -readonly [K in keyof T as K extends Keys ? K : never]: Copied<T[K]> };
type Spelled<T> = T extends unknown ? { [K in keyof T]: T[K] } : never;

/**
 * What the `toJSON` of a record gives, unless its class overrides that. While `T` is not known, as inside a class, the
 * compiler takes it for `object`.
 */
export type JsonOf<T> = { known: KnownJson<T>; generic: object }[0 extends 1 & T
  ? 'generic'
  : [T] extends [unknown]
    ? 'known'
    : 'generic'];

type KnownJson<T> = T extends unknown
  ? unknown extends ClassOf<T>
    ? object
    : Spelled<
        (HidesUnknown<ClassOf<T>> extends true
          ? Partial<Shown<T, PublicKey<ClassOf<T>>>>
          : Shown<T, PublicKey<ClassOf<T>>>) &
          Shown<T, AddedTo<T>>
      >
  : never;

/** A value after a trip through `JSON.stringify` and `JSON.parse`. */
export type Stringified<T> = unknown extends T
  ? T
  : T extends Plain
    ? T
    : T extends { toJSON(): infer Json }
      ? Stringified<Json>
      : T extends readonly unknown[]
        ? { [K in keyof T]: Stringified<T[K]> }
        : { [K in keyof T as T[K] extends (...args: never) => unknown ? never : K]: Stringified<T[K]> };
