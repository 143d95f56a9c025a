// The TypeScript types of conditions, options and results.
import type { Db } from '../connection/pool/pool.js';
import type { CallOptions, ReadOptions } from '../connection/statement/statement.js';
import type { RowStream } from '../connection/stream/stream.js';
import type { Fragment } from '../sql/fragment.js';
import type { Comparison, Junction, Predicate, RelationTest, Subquery } from '../where/nodes.js';
import type {
  BySql,
  ComputedIn,
  ComputedValue,
  ComputedValues,
  Declaring,
  OverRelation,
  PrivateAmong,
  WithComputed,
} from './computed-types.js';
import type {
  AddableKey,
  DeepPartial,
  FieldKey,
  FieldValue,
  Input,
  InputOf,
  Instance,
  MeanOf,
  NullOf,
  ScopeName,
  SumOf,
  Unscoped,
  ValueOf,
  WritableKey,
} from './field-types.js';
import type { AlsoInJson } from './json-types.js';
import type { PrivateKey } from './listed-types.js';
import type { EndOf, ExactPath, ExactPaths, PathKey, ValueAt } from './path-types.js';
import type { Aggregate } from './query/aggregate-functions.js';
import type { Lock, OutputType } from './query/options.js';
import type { OrderBy } from './query/order.js';
import type { Page } from './read/paginate.js';
import type { PropertyKeys } from './row/data.js';
import type { RecordClass, Relation } from './table/table.js';

/** The arguments of a call, with or without a pool or client before them. */
export type WithDb<Args extends unknown[], AfterDb extends unknown[] = Args> =
  readonly [db: Db, ...args: AfterDb] | readonly [...args: Args];

/** What is inferred of a call: how many arguments it has, and the `connect` of the first, if that has one. */
type Call<Count, Connect> = { readonly length: Count; readonly 0?: { readonly connect: Connect } };

/**
 * As `WithDb`, but only the form that the call has, so that the compiler points at a wrong key or value and not at
 * the whole list. The first branch is never taken. It is there to be inferred, and keeps the arguments `const`.
 */
export type Arguments<Count, Connect, Args extends unknown[], AfterDb extends unknown[] = Args> = [Count, 0] extends [
  never,
  1,
]
  ? NoInfer<Count> & Call<Count, Connect> & readonly never[]
  : FormOf<Count, Connect> extends 'db'
    ? readonly [db: Db, ...args: AfterDb]
    : FormOf<Count, Connect> extends 'plain'
      ? readonly [...args: Args]
      : WithDb<Args, AfterDb>;

export type FormOf<Count, Connect> = [Count] extends [never]
  ? 'either'
  : [Count] extends [0] | [1] | [2] | [3] | [4]
    ? unknown extends Connect
      ? 'either'
      : [Connect] extends [never]
        ? 'plain'
        : [Connect] extends [(...args: never) => unknown]
          ? 'db'
          : 'plain'
    : 'either';

/** Nothing once `T` is known. Until then, as in a generic function, the compiler takes it for `Fallback`. */
export type WhileGeneric<T, Fallback> = { fallback: Fallback }[[T] extends [unknown] ? never : 'fallback'];

type OneOrMany<T> = T | readonly T[];
export type Returns<C extends RecordClass, More = never> =
  OneOrMany<FieldKey<C> | More> | ReadonlySet<FieldKey<C> | More>;
export type Relations<C> = C extends { relations: infer R } ? R : object;
export type RelationKey<C> = keyof Relations<C> & string;
export type TargetOf<C, K extends keyof Relations<C>> =
  Relations<C>[K] extends Relation<infer T extends RecordClass> ? T : never;

export interface ScopeOptions<C> {
  /** The scopes to lift, for this class and at this level only. */
  unscoped?: Unscoped<C> | undefined;
}

/** A part of a condition that is no plain object. */
export type Opaque = readonly unknown[] | { readonly [Symbol.toStringTag]: string } | Fragment | Subquery;

type Condition<Value, Compared = Value> =
  | Value
  | null
  | readonly (Value | null)[]
  | ReadonlySet<Value | null>
  | Fragment
  | Subquery<Value | null>
  | Comparison<Compared | null>
  | Junction<Condition<Value, Compared>, Condition<Value, Compared>>;

/** A range is compared with its elements too, and a document with parts of itself. */
export type FieldCondition<F> = Condition<
  InputOf<F>,
  F extends { type: 'other' }
    ? unknown
    : F extends { type: 'json' | 'jsonb' }
      ? InputOf<F> | DeepPartial<ValueOf<F>>
      : InputOf<F>
>;

type RelationCondition<T extends RecordClass> =
  RelationTest<Where<T>, Where<T>> | Junction<RelationCondition<T>, RelationCondition<T>>;
export type Combined<Tests> =
  Tests | Fragment | Predicate | readonly Combined<Tests>[] | Junction<Combined<Tests>, Combined<Tests>>;

type Tests<C extends RecordClass> = {
  [K in FieldKey<C> | RelationKey<C>]?: K extends FieldKey<C>
    ? FieldCondition<C['fields'][K]>
    : K extends RelationKey<C>
      ? RelationCondition<TargetOf<C, K>>
      : never;
};

/** A condition on the rows of a class. */
export type Where<C extends RecordClass> = Combined<Tests<C>>;

/** As `Where`. The compiler names this type when a key is wrong, and so shows the right ones. */
// eslint-disable-next-line @typescript-eslint/no-unused-vars
type WhereOn<C extends RecordClass, Keys> = Combined<Tests<C>>;
export type WhereOf<C extends RecordClass> = [0] extends [0] ? WhereOn<C, Listed<keyof Tests<C>>> : never;

/** The same keys, which a message then lists, where it would give the name of their type. */
type Listed<Keys> = [0] extends [0] ? { [K in Keys & string]: K }[Keys & string] : never;

/** A condition in a call whose options `O` declare the computed values `Keys`. */
export type WhereWith<C extends RecordClass, O, Keys> = [Keys] extends [never]
  ? WhereOf<C>
  : Where<Declaring<C, ComputedIn<O>, NoInfer<Keys>>>;

export type WhereOfQuery<C extends RecordClass, O> = Where<WithComputed<C, ComputedIn<O>>> | WhileGeneric<O, Where<C>>;

/** Where neither form fits, the compiler explains the later one. */
export type Include<C extends RecordClass> = {
  [K in RelationKey<C>]?: boolean | ComputingInclude<TargetOf<C, K>> | IncludeOptions<TargetOf<C, K>> | undefined;
};

interface IncludeOptions<C extends RecordClass> extends ScopeOptions<C> {
  /** A condition on the related rows. */
  where?: WhereOf<C> | undefined;
  /** The order of the rows of each parent. */
  orderBy?: OrderBy<FieldKey<C> | PathKey<C>> | undefined;
  /** The most rows for each parent. */
  limit?: number | undefined;
  /** One key gives values; a list gives objects. */
  returns?: Returns<C> | undefined;
  /** The relations of the related rows to load too. */
  include?: Include<C> | undefined;
  /** Values to work out for each related row. */
  computed?: undefined;
}

/** Its keys are not known until it has been inferred, and `ExactInclude` checks them then. */
interface ComputingInclude<C extends RecordClass> extends ScopeOptions<C> {
  where?: Combined<{ readonly [key: string]: unknown }> | undefined;
  orderBy?: OrderBy<string> | undefined;
  limit?: number | undefined;
  returns?: Returns<C, string> | undefined;
  include?: Include<C> | undefined;
  computed: ComputedValues<C>;
}

export interface CountOptions<C extends RecordClass, Keys extends string = never> extends ReadOptions, ScopeOptions<C> {
  /** Values to work out for each row. Their keys serve as those of fields do. */
  computed?: { readonly [K in Keys]: ComputedValue<C> } | undefined;
}

interface ResultOptions<C extends RecordClass, Keys extends string> extends CountOptions<C, Keys> {
  /** One key gives values; a list gives objects. */
  returns?: Returns<C, Keys> | undefined;
  /** Whether each row is a record, a plain object or a bare value. */
  output?: OutputType | undefined;
  /** The relations to load in the same statement: `{ author: true, comments: { limit: 3 } }`. */
  include?: Include<C> | undefined;
}

export interface LookupOptions<C extends RecordClass, Keys extends string = never> extends ResultOptions<C, Keys> {
  /** Locks the rows until the transaction ends. */
  lock?: Lock | undefined;
}

export interface FindOneOptions<C extends RecordClass, Keys extends string = never> extends LookupOptions<C, Keys> {
  /** The primary key by default; `[]` for no order. */
  orderBy?: OrderBy<FieldKey<C> | Keys | PathKey<C>> | undefined;
  /** How many rows to pass over. */
  offset?: number | undefined;
}

export interface FindOptions<C extends RecordClass, Keys extends string = never> extends FindOneOptions<C, Keys> {
  /** Keeps one row for each value of these keys: the one that `orderBy` puts first. */
  distinctOn?: OneOrMany<FieldKey<C> | Keys | PathKey<C>> | undefined;
  /** The most rows to read. */
  limit?: number | undefined;
  /** Reads through a cursor. */
  stream?: boolean | undefined;
  /** Rows per round trip of a stream; 1,000 by default. */
  batchSize?: number | undefined;
}

export interface PagePosition extends ReadOptions {
  limit?: number | undefined;
  /** The `next` of the page before. */
  after?: string | null | undefined;
  /** The `previous` of the page after. With this option, even as `null`, the page has a `previous`. */
  before?: string | null | undefined;
  /** How many rows to pass over, in place of a cursor. */
  offset?: number | undefined;
  /** Gives the page a `total`: how many rows meet the condition. */
  total?: boolean | undefined;
}

export interface PageOptions<C extends RecordClass, Keys extends string = never>
  extends ResultOptions<C, Keys>, PagePosition {
  /** The primary key is added to it, and is the default. */
  orderBy?: OrderBy<FieldKey<C> | Keys | PathKey<C>> | undefined;
  /** Keeps one row for each value of these keys: the one that `orderBy` puts first. */
  distinctOn?: OneOrMany<FieldKey<C> | Keys | PathKey<C>> | undefined;
  /** The most rows on the page. */
  limit: number;
}

type TotalOf<O> = O extends { total: true }
  ? { total: number }
  : O extends { total?: false }
    ? unknown
    : 'total' extends keyof O
      ? { total?: number }
      : unknown;
type PreviousOf<O> = O extends { before: unknown }
  ? { previous: string | null }
  : 'before' extends keyof O
    ? { previous?: string | null }
    : unknown;

/** The page that the options `O` ask for. The condition has a project's declarations spell it out. */
export type PageOf<T, O> = [O] extends [unknown] ? Page<T> & TotalOf<O> & PreviousOf<O> : never;

export interface WriteOptions<C extends RecordClass> extends CallOptions, ScopeOptions<C> {
  /** One key gives values; a list gives objects; an empty list reads nothing back, and gives the count. */
  returns?: Returns<C> | undefined;
}

/**
 * What a bulk write gives. The first part is an index, not a conditional, so that an override that returns `Default`
 * still compiles.
 */
export type Written<C extends RecordClass, O, Default> =
  | { plain: Default }[O extends { returns: NonNullable<unknown> } ? never : 'plain']
  | (O extends { returns?: infer Keys }
      ? string extends Keys
        ? never
        : Keys extends readonly never[]
          ? number
          : Keys extends NonNullable<unknown>
            ? Result<C, { returns: Keys }>[]
            : never
      : never);

type Conflicting<Key, Update, Condition> = {
  /** The fields of a unique index, or the SQL that follows ON CONFLICT. The primary key by default. */
  target?: OneOrMany<Key> | Fragment | undefined;
  /** The condition of a partial unique index on the fields of `target`, as in `{ deletedAt: null }`. */
  targetWhere?: Condition | undefined;
} & (
  | {
      /** The keys to take from the new row, or the values to set. */
      update: Update;
      /** Updates only a stored row that meets this, and keeps any other. */
      where?: Condition | undefined;
      keep?: false | undefined;
    }
  | {
      /** Leaves the stored row as it is, and gives it as the result. */
      keep: true;
      update?: undefined;
      where?: undefined;
    }
);
type OnConflict<C extends RecordClass> = Conflicting<FieldKey<C>, readonly WritableKey<C>[] | Input<C>, Where<C>>;

export interface InsertOptions<C extends RecordClass> extends WriteOptions<C> {
  /** What to do with a row that a unique index refuses. */
  onConflict?: 'ignore' | OnConflict<C> | undefined;
}

export interface CreateOptions<C extends RecordClass> extends CallOptions, ScopeOptions<C> {
  /** What to do if a unique index refuses the row: `{ target: 'name', keep: true }` finds or creates. */
  onConflict?: OnConflict<C> | undefined;
}

/** An instance method does not know the class, so it takes any key. */
export interface SaveOptions extends CallOptions {
  /** For a new record. */
  onConflict?: Conflicting<string, object, object> | undefined;
  /** The scopes that the stored row of a conflict need not be in. */
  unscoped?: OneOrMany<string> | undefined;
}

/** No value has this type. It puts the wrong key, and the right ones, into the compiler's message. */
export interface NoSuchKey<Key, Known> {
  readonly noSuchKey: Key;
  readonly useOneOf: Known;
}
export type Stray<Key, Known> = [Key] extends [unknown] ? NoSuchKey<Key, Listed<Known>> : never;

/** It accepts anything. From it an editor offers the keys that were not given, and shows their doc comments. */
type Offered<Allowed> = NoInfer<{ [K in keyof Allowed]?: unknown }>;

/** After a mistake the compiler takes the constraint in place of what was given. A check of that would bury the message. */
type IsConstraint<Given, Allowed> = keyof Allowed extends keyof Given
  ? [Allowed] extends [Given]
    ? true
    : false
  : false;

/** An inferred type argument is not checked for stray keys, so this checks the options, and those of each include. */
export type Exact<C extends RecordClass, Given, Allowed> = {
  [K in keyof Given]: K extends 'include'
    ? IsConstraint<NonNullable<Given[K]>, Include<C>> extends true
      ? unknown
      : ExactInclude<C, Given[K]>
    : K extends 'computed' & keyof Allowed
      ? ExactComputed<C, Given[K]>
      : K extends 'where' & keyof Allowed
        ? ExactKeys<Given[K], keyof Tests<C>>
        : K extends keyof Allowed
          ? K extends 'orderBy' | 'distinctOn'
            ? ExactPaths<C, Given[K], keyof ComputedIn<Given>>
            : unknown
          : object extends Pick<Given, K>
            ? unknown
            : Stray<K, keyof Allowed>;
} & Offered<Allowed>;
type ExactKeys<Given, Allowed> = Given extends Junction<unknown, infer Item> | readonly (infer Item)[]
  ? [StrayKeyOf<Item, Allowed>] extends [never]
    ? unknown
    : Stray<StrayKeyOf<Item, Allowed>, Allowed>
  : Given extends Opaque
    ? unknown
    : { [K in keyof Given]: K extends Allowed ? unknown : Stray<K, Allowed> } & Offered<{ [K in Allowed & string]: 0 }>;
type StrayKeyOf<Item, Allowed> = Item extends Opaque
  ? never
  : string extends keyof Item
    ? never
    : Exclude<keyof Item, Allowed>;
export type ExactInclude<C extends RecordClass, Given> = {
  [K in keyof Given]: K extends RelationKey<C> ? ExactRelation<TargetOf<C, K>, Given[K]> : Stray<K, RelationKey<C>>;
} & Offered<Include<C>>;
type ExactRelation<T extends RecordClass, Given> = Given extends { computed: infer Values extends object }
  ? Exact<WithComputed<T, Values>, Omit<Given, 'computed'>, IncludeOptions<T>> &
      Omit<IncludeOptions<WithComputed<T, Values>>, 'computed' | 'include' | 'unscoped'> & {
        computed: ExactComputed<T, Values>;
      }
  : Given extends object
    ? Exact<T, Given, IncludeOptions<T>>
    : unknown;
type ExactComputed<C extends RecordClass, Given> = {
  [K in keyof Given]: K extends FieldKey<C> | RelationKey<C> | keyof Instance<C>
    ? { readonly keyIsTaken: K }
    : Given[K] extends { over: infer Over extends RelationKey<C> }
      ? Exact<TargetOf<C, Over>, Given[K], { over: 0; value: 0; where: 0; unscoped: 0 }>
      : Given[K] extends { test: infer Test }
        ? { test: ExactKeys<Test, keyof Tests<C>> } & ExactKeys<Given[K], 'test'>
        : ExactOverPath<C, Given[K]>;
};

/** Where the path is right, the rest has to suit its last relation. */
export type ExactOverPath<C, Given> = Given extends { over: infer Path extends PathKey<C> }
  ? Path extends ExactPath<C, Path, never, 'relation'>
    ? EndOf<C, Path> extends [infer T extends RecordClass, infer Key]
      ? Omit<OverRelation<T, Key & RelationKey<T>>, 'over'> &
          Exact<TargetOf<T, Key & RelationKey<T>>, Given, { over: 0; value: 0; where: 0; unscoped: 0 }>
      : unknown
    : { over: ExactPath<C, Path, never, 'relation'> }
  : unknown;

/** The options of a find. `Keys` has an inference of its own, so that it is known before `O` is. */
export type Checked<C extends RecordClass, O, Allowed, Keys extends string> = O &
  Exact<C, O, Allowed> &
  KeysOfComputed<Keys>;
export type KeysOfComputed<Keys extends string> = { computed?: { readonly [K in Keys]: unknown } | undefined };

export type NoOptions = object;
export type Flat<T> = T extends unknown ? { [K in keyof T]: T[K] } : never;
type KeysIn<Keys> = Keys extends readonly (infer Key)[] | ReadonlySet<infer Key> ? Key : Keys;
type Picked<C extends RecordClass, Keys> = { [K in Keys & FieldKey<C>]: FieldValue<C, K> };
type Returned<C extends RecordClass, O> = O extends { returns: infer Keys }
  ? KeysIn<Keys>
  : Exclude<FieldKey<C> | keyof ComputedIn<O>, PrivateKey<C> | PrivateAmong<C, ComputedIn<O>>>;

type OutputOf<O, Default> = O extends { output: infer Output }
  ? Output
  : O extends { returns: infer Keys }
    ? Keys extends string
      ? 'value'
      : 'object'
    : Default;

/** A `belongsTo` over NOT NULL fields has its row, unless a condition or a scope can filter that out. */
export type MissingOf<C extends RecordClass, R, O> = 'where' extends keyof O
  ? null
  : R extends Relation<infer T, 'one', infer Key extends FieldKey<C>>
    ? NullOf<C, Key> | ('conditional' extends keyof R ? null : [ScopeName<T>] extends [never] ? never : null)
    : null;

type RelatedOf<C extends RecordClass, R, O, Output> =
  R extends Relation<infer T extends RecordClass, infer Kind>
    ? O extends false | undefined
      ? undefined
      : Kind extends 'many'
        ? Result<T, O, Output>[]
        : Result<T, O, Output> | MissingOf<C, R, O>
    : never;

type RelatedRows<C extends RecordClass, I, Output> = {
  -readonly [K in keyof I]: K extends RelationKey<C> ? RelatedOf<C, Relations<C>[K], I[K], Output> : never;
};

type Included<C extends RecordClass, O, Output> = O extends { include: infer I }
  ? undefined extends I
    ? Partial<RelatedRows<C, NonNullable<I>, Output>>
    : Flat<RelatedRows<C, I, Output>>
  : unknown;

/** What `include` adds to a record. */
export type RelatedOfRecord<C extends RecordClass, I> = RelatedRows<C, I, 'record'>;

type ComputedOf<C extends RecordClass, O> = O extends { computed: infer Values extends object }
  ? Flat<
      Readonly<
        Picked<WithComputed<C, Values>, keyof Values & (O extends { returns: infer Keys } ? KeysIn<Keys> : unknown)>
      >
    >
  : unknown;

/** The keys that the options add to the JSON of a record. */
type Added<C extends RecordClass, O> =
  Exclude<keyof ComputedOf<C, O>, PrivateAmong<C, ComputedIn<O>>> | keyof Included<C, O, 'record'>;

type Shaped<
  C extends RecordClass,
  O,
  Output,
  Seen extends RecordClass = WithComputed<C, ComputedIn<O>>,
> = Output extends 'value'
  ? FieldValue<Seen, Returned<C, O> & FieldKey<Seen>>
  : Output extends 'object'
    ? Flat<
        (O extends { partial: true } ? Partial<Picked<Seen, Returned<C, O>>> : Picked<Seen, Returned<C, O>>) &
          Included<C, O, 'object'> &
          (O extends { open: true } ? { [key: string]: unknown } : unknown)
      >
    : Instance<C> & ComputedOf<C, O> & Included<C, O, 'record'> & AlsoInJson<C, Added<C, O>>;

/** What a find with the options `O` gives for each row. A filter adds `partial`, as its request picks among the fields, and `open` if it can add keys. */
export type Result<C extends RecordClass, O, Default = 'record'> = Shaped<C, O, OutputOf<O, Default>>;

/** A record with these relations: `SQL.With<typeof Article, { author: true }>`. */
export type With<C extends RecordClass, I extends Include<C> & ExactInclude<C, I>> = Instance<C> &
  RelatedOfRecord<C, I> &
  AlsoInJson<C, keyof I>;

export type AlsoIncluding<O, I> = Omit<O, 'include'> & {
  include: O extends { include: infer Earlier } ? Omit<Earlier, keyof I> & I : I;
};

export type Found<C extends RecordClass, O> = O extends { stream: true }
  ? RowStream<Result<C, O>>
  : O extends { stream: infer Flag }
    ? Promise<Result<C, O>[]> | (true extends Flag ? RowStream<Result<C, O>> : never)
    : Promise<Result<C, O>[]>;

export type AggregateOf<C extends RecordClass> =
  Aggregate<'count' | 'extreme' | 'text', FieldKey<C>> | Aggregate<'sum' | 'avg', AddableKey<C>>;

export type Selection<C extends RecordClass> = {
  readonly [name: string]:
    AggregateOf<C> | { readonly value: AggregateOf<C>; readonly where?: Where<C> | undefined } | BySql;
};

type ExactSelection<C extends RecordClass, Select> = {
  [K in keyof Select]: Select[K] extends { value: unknown } ? Exact<C, Select[K], { value: 0; where: 0 }> : unknown;
};

type Aggregated<C extends RecordClass, Given> = Given extends BySql
  ? ValueOf<Given> | (Given extends { nullable: false } ? never : null)
  : ResultOf<C, Given extends { value: infer A } ? A : Given>;

type ResultOf<C extends RecordClass, A> =
  A extends Aggregate<infer Kind, infer Key extends FieldKey<C>>
    ? Kind extends 'count'
      ? number
      : | (Kind extends 'sum'
            ? SumOf<C['fields'][Key]>
            : Kind extends 'avg'
              ? MeanOf<C['fields'][Key]>
              : Kind extends 'text'
                ? string
                : ValueOf<C['fields'][Key]>)
        | null
    : never;

export type AggregateRow<C extends RecordClass, Group, Select> = Flat<
  { [K in Group & string]: ValueAt<C, K> } & { -readonly [K in keyof Select]: Aggregated<C, Select[K]> }
>;

type TestsOf<Result> = Combined<{
  [K in keyof Result]?: Condition<
    NonNullable<Result[K]> | (string extends Result[K] ? number | bigint : Date extends Result[K] ? string : never)
  >;
}>;

/** A condition in an instance method, which knows the record's properties but not its class. */
export type WhereOfRecord<T> = TestsOf<Pick<T, PropertyKeys<T>>>;

export interface AggregateOptions<C extends RecordClass, Group, Select> extends ReadOptions {
  /** One row for each value of these keys. Without it, there is one row. */
  groupBy?: (OneOrMany<Group> & NoInfer<OneOrMany<ExactPath<C, Group>>>) | undefined;
  /** The aggregates, by their keys in the result: `{ total: SQL.sum('price') }`. */
  select?: (Select & NoInfer<ExactSelection<C, Select>>) | undefined;
  /** A condition on the keys of `groupBy` and `select`. */
  having?: NoInfer<TestsOf<AggregateRow<C, Group, Select>>> | undefined;
  /** The `groupBy` fields by default. */
  orderBy?: NoInfer<OrderBy<Group | keyof Select>> | undefined;
  limit?: number | undefined;
  offset?: number | undefined;
}
