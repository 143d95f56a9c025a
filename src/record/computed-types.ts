// The TypeScript types of computed values. Each is turned into a field, so that all that takes a field's key takes its.
import type { Fragment } from '../sql/fragment.js';
import type { FieldKey, MeanOf, NullOf, Serial, SumOf, Unscoped } from './field-types.js';
import type { PrivateKey } from './listed-types.js';
import type { EndOf, MissingOnWay, PathKey } from './path-types.js';
import type { Aggregate } from './query/aggregate-functions.js';
import type {
  AggregateOf,
  Combined,
  MissingOf,
  NoOptions,
  RelationKey,
  Relations,
  TargetOf,
  Where,
  WhereOf,
} from './query-types.js';
import type { FieldOptions } from './table/field.js';
import type { RecordClass, Relation } from './table/table.js';

export type OverRelation<C extends RecordClass, K extends RelationKey<C> = RelationKey<C>> = K extends unknown
  ? {
      readonly over: K;
      readonly value:
        | AggregateOf<TargetOf<C, K>>
        | BySql
        | (Relations<C>[K] extends Relation<unknown, 'one'> ? FieldKey<TargetOf<C, K>> : never);
      readonly where?: ([TargetOf<C, K>] extends [never] ? unknown : WhereOf<TargetOf<C, K>>) | undefined;
      readonly unscoped?: Unscoped<TargetOf<C, K>> | undefined;
    }
  : never;

/** Its class is not known until it has been inferred, and `ExactOverPath` checks it then. */
interface OverPath<C> {
  readonly over: PathKey<C>;
  readonly value: string | Aggregate | BySql;
  readonly where?: Combined<{ readonly [key: string]: unknown }> | undefined;
  readonly unscoped?: string | readonly string[] | undefined;
}

export type BySql = Pick<FieldOptions, 'type' | 'array' | 'as' | 'values' | 'codec' | 'nullable'> & {
  readonly sql: Fragment;
};

/** Each form has `over`, so that the compiler compares a wrong one with all the relations. */
export type ComputedValue<C extends RecordClass> =
  OverRelation<C> | OverPath<C> | (({ readonly test: Where<C> } | BySql) & { readonly over?: undefined });

/** The `computed` option. */
export type ComputedValues<C extends RecordClass> = { readonly [key: string]: ComputedValue<C> };

type Nullable<F> = Omit<F, 'nullable' | 'primaryKey' | 'type'> & {
  type: F extends { type: infer Type } ? Unserial<Type> : never;
};
type Unserial<Type> = Type extends 'bigserial' ? 'bigint' : Type extends Serial ? 'integer' : Type;

type Total<F, Value> = [Value] extends [number]
  ? { type: 'double' }
  : F extends { type: 'interval' | 'money' }
    ? Nullable<F>
    : [Value] extends [bigint]
      ? { type: 'numeric'; as: 'bigint' }
      : { type: 'numeric' };

type FieldOfAggregate<Kind, F> = Kind extends 'count'
  ? { type: 'integer'; nullable: false }
  : Kind extends 'text'
    ? { type: 'text' }
    : Kind extends 'extreme'
      ? Nullable<F>
      : Total<F, Kind extends 'sum' ? SumOf<F> : MeanOf<F>>;

/** `Missing` is `null` if a row before the relation `R` may be missing. */
type FieldOver<C extends RecordClass, R, Given, Value, Missing> =
  R extends Relation<infer T extends RecordClass, infer Rows>
    ? Value extends Aggregate<infer Kind, infer Of>
      ? FieldOfAggregate<Kind, T['fields'][Of & string]>
      : Value extends BySql
        ? Rows extends 'many'
          ? Value
          : Nullable<Value>
        : [Missing | MissingOf<C, R, Given> | NullOf<T, Value & string>] extends [never]
          ? Nullable<T['fields'][Value & string]> & { nullable: false }
          : Nullable<T['fields'][Value & string]>
    : never;

/** The class that has the last relation of `over`, and its key. */
type EndOfOver<C, Over> = Over extends RelationKey<C> ? [C, Over] : EndOf<C, Over>;

type FieldOf<C extends RecordClass, Given> = Given extends { over: infer Over extends string; value: infer Value }
  ? EndOfOver<C, Over> extends [infer T extends RecordClass, infer K]
    ? FieldOver<T, Relations<T>[K & RelationKey<T>], Given, Value, MissingOnWay<C, Over>>
    : never
  : Given extends { test: unknown }
    ? { type: 'boolean'; nullable: false }
    : Given;

type Shown<Value> = Value extends Aggregate<infer Kind, infer Key> ? (Kind extends 'count' ? never : Key) : Value;

/** The keys of those that show a private field. */
export type PrivateAmong<C extends RecordClass, Given> = {
  [K in keyof Given]: Given[K] extends { over: infer Over extends string; value: infer Value }
    ? EndOfOver<C, Over> extends [infer T, infer R]
      ? [Extract<Shown<Value>, string> & PrivateKey<TargetOf<T, R & RelationKey<T>>>] extends [never]
        ? never
        : K
      : never
    : never;
}[keyof Given];

type ComputedFields<C extends RecordClass, Given> = {
  readonly [K in keyof Given]: FieldOf<C, Given[K]> & { readonly generated: true } extends infer F extends FieldOptions
    ? F
    : never;
};

/** The class as a statement with these computed values sees it. */
export type WithComputed<C extends RecordClass, Given> = [keyof Given] extends [never]
  ? C
  : {
      new (...args: never): object;
      readonly fields: C['fields'] & ComputedFields<C, Given>;
      readonly relations: Relations<C>;
      readonly primaryKeyFields: C extends { primaryKeyFields: infer Keys } ? Keys : undefined;
    };

export type ComputedIn<O> = O extends { computed: infer Given } ? Given : NoOptions;

/** Stands for a value whose type has not been inferred yet. Like parsed JSON, it suits every use. */
type Pending = { type: 'integer'; sql: Fragment; codec: { parse: JSON['parse']; serialize(value: unknown): string } };

/** As `WithComputed`, where the keys may be known before their values are. */
export type Declaring<C extends RecordClass, Given, Keys> = WithComputed<
  C,
  { [K in Keys & string]: K extends keyof Given ? Given[K] : Pending }
>;

export type ComputedKey<O> = keyof ComputedIn<O> & string;
