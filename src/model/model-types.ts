// The TypeScript types of what a model adds.
import type { CallOptions, ReadOptions } from '../connection/statement/statement.js';
import type {
  FieldKey,
  Input,
  InputOf,
  Instance,
  NullOf,
  PrimaryKey,
  Serial,
  WritableKey,
} from '../record/field-types.js';
import type {
  Checked,
  ExactInclude,
  FindOptions,
  Flat,
  NoOptions,
  RelatedOfRecord,
  RelationKey,
  Relations,
  TargetOf,
  WhereWith,
  WhileGeneric,
} from '../record/query-types.js';
import type { RecordQuery } from '../record/record-query.js';
import type { PropertyKeys } from '../record/row/data.js';
import type { Stateful } from '../record/row/state.js';
import type { RecordClass } from '../record/table/table.js';
import type { Fragment } from '../sql/fragment.js';

export type OnInsert<C> = C extends { onInsert: infer Fills } ? Fills : object;
type Gives<Fill> = Fill extends (...args: never) => infer Value ? Value : Fill;
/** Without `strictNullChecks`, anything could be `undefined`, and that is taken not to happen. */
type MayGiveNothing<Fill> = undefined extends 0 ? false : undefined extends Gives<Fill> ? true : false;

/** The database, `defaultValue` or `onInsert` gives the field a value that an insert leaves out. */
type IsFilled<C extends RecordClass, K extends FieldKey<C>, F = C['fields'][K]> = F extends
  { hasDefault: true } | { type: Serial }
  ? true
  : F extends { defaultValue: infer Default }
    ? MayGiveNothing<Default> extends true
      ? IsInserted<C, K>
      : true
    : IsInserted<C, K>;
type IsInserted<C, K> = K extends keyof OnInsert<C>
  ? MayGiveNothing<OnInsert<C>[K]> extends true
    ? false
    : true
  : false;

/** The NOT NULL fields that nothing fills. */
export type RequiredKey<C extends RecordClass> = {
  [K in WritableKey<C>]: [NullOf<C, K>] extends [never] ? (IsFilled<C, K> extends true ? never : K) : never;
}[WritableKey<C>];

/** The values of `create`, without those of the fields `Given`. */
export type NewValues<C extends RecordClass, Given = never> = Flat<
  { [K in Exclude<RequiredKey<C>, Given>]: (InputOf<C['fields'][K]> & {}) | Fragment } & Omit<
    Input<C>,
    RequiredKey<C> | (Given & string)
  >
>;

export type CreateArguments<Values> = [values: Values, options?: CallOptions];

export type InHand<C extends RecordClass> = Instance<C> | readonly Instance<C>[] | null;
export type IncludeArguments<C extends RecordClass, Given, I> = [
  records: Given,
  include: I & ExactInclude<C, I>,
  options?: ReadOptions,
];

/** What `include` gives for one record, a list of them or `null`. */
export type WithIncluded<C extends RecordClass, Given, I> = Given extends null
  ? null
  : Given extends readonly (infer One)[]
    ? (One & RelatedOfRecord<C, I>)[]
    : Given & RelatedOfRecord<C, I>;

/** One relation of one record. */
export interface RelatedTo<T extends RecordClass, Filled = never> {
  /** A find of the related rows that has not run. */
  query<const O extends FindOptions<T, Keys> = NoOptions, Keys extends string = never>(
    where?: WhereWith<T, O, Keys>,
    options?: Checked<T, O, FindOptions<T>, Keys>,
  ): RecordQuery<T, O>;
  /** Creates a row that is related to the record. */
  create(...args: CreateArguments<NewValues<T, Filled>>): Promise<Instance<T>>;
}

type Target<T extends RecordClass> = Instance<T> | PrimaryKey<T>;
type Targets<T extends RecordClass> = Target<T> | readonly Target<T>[] | ReadonlySet<Target<T>>;
type LinkArguments<T extends RecordClass> =
  [Targets<T>, ...Targets<T>[]] | [targets: Targets<T>, options: { signal?: AbortSignal }];

/** A many-to-many relation of one record. Each write is atomic, and can be repeated or raced. */
export interface LinkedTo<T extends RecordClass> extends RelatedTo<T> {
  /** Links those that are not linked yet. */
  add(...args: LinkArguments<T>): Promise<void>;
  /** Deletes their links, and leaves the rows themselves. */
  remove(...args: LinkArguments<T>): Promise<void>;
  /** Links these and no others. The links that stay are not written. */
  set(...args: LinkArguments<T>): Promise<void>;
}

type FilledBy<Mark> = Mark extends `fills ${infer Key}` ? Key : never;

export type RelatedBy<C, K extends RelationKey<C>> = 'linked' extends keyof Relations<C>[K]
  ? LinkedTo<TargetOf<C, K>>
  : RelatedTo<TargetOf<C, K>, FilledBy<keyof Relations<C>[K]>>;

type IsWritable<T, K extends keyof T> =
  (<X>() => X extends { [P in K]: T[K] } ? 1 : 2) extends <X>() => X extends { -readonly [P in K]: T[K] } ? 1 : 2
    ? true
    : false;
type IsSettable<T, K extends keyof T> = [T[K]] extends [Stateful | Stateful[] | null] ? false : IsWritable<T, K>;

/** The properties of a model that are neither methods, relations nor read-only. Inside a method, any key. */
export type SettableKey<T> = keyof T &
  ({ [K in PropertyKeys<T>]: IsSettable<T, K> extends true ? K : never }[PropertyKeys<T>] | WhileGeneric<T, keyof T>);
