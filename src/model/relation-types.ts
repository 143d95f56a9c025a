// The TypeScript types of writes through relations.
import type { CallOptions } from '../connection/statement/statement.js';
import type { FieldKey, Input, InputOf, Instance, KeyFields, PrimaryKey } from '../record/field-types.js';
import type { AlsoInJson } from '../record/json-types.js';
import type {
  Checked,
  FindOptions,
  Flat,
  NoOptions,
  RelationKey,
  Relations,
  TargetOf,
  WhereWith,
} from '../record/query-types.js';
import type { RecordQuery } from '../record/record-query.js';
import type { Marked } from '../record/relation-types.js';
import type { Stateful } from '../record/row/state.js';
import type { RecordClass, Relation } from '../record/table/table.js';
import type { NewValues } from './model-types.js';

type Target<T extends RecordClass> = Instance<T> | PrimaryKey<T>;
type List<T> = readonly T[] | ReadonlySet<T>;
type ItemOf<Given> = Given extends readonly (infer Item)[] ? Item : unknown;

/** The foreign key, if the relation is a `belongsTo`. */
type ParentKey<R> = R extends Relation<unknown, 'one', infer Key extends string> ? Key : never;

/** What `create` takes for the relation `R`, where it was given a `Given`. */
type NestedFor<R, Given> =
  R extends Relation<infer T extends RecordClass, infer Kind>
    ? 'through' extends keyof R
      ? never
      : 'linked' extends keyof R
        ? List<Target<T>>
        : Kind extends 'many'
          ? readonly Nested<T, ItemOf<Given>, Marked<R, 'fills'>>[]
          : | Nested<T, Exclude<Given, null | undefined | Stateful>, Marked<R, 'fills'>>
            | ([ParentKey<R>] extends [never] ? never : Instance<T>)
            | null
    : never;

/** `string` for a union of labels, and likewise, as in a type that is inferred from a literal. */
type Widened<T> = T extends { valueOf(): infer Wide } ? Wide : T;

/** What a value for the relation `R` at least looks like. A property that does not has only its name in common with it. */
type ShapeFor<R> = 'through' extends keyof R
  ? never
  : 'linked' extends keyof R
    ? List<object | Widened<R extends Relation<infer T extends RecordClass> ? PrimaryKey<T> : never>>
    : R extends Relation<unknown, 'many'>
      ? readonly object[]
      : object | null;

/** The relations that have a value among those given. */
type Named<
  C,
  Given,
  Keys extends keyof Given & RelationKey<C> = keyof Given & RelationKey<C>,
> = string extends keyof Given
  ? never
  : {
      [K in Keys]: [Given[K]] extends [undefined]
        ? never
        : [Given[K]] extends [ShapeFor<Relations<C>[K]> | undefined]
          ? K
          : never;
    }[Keys] &
      keyof Given &
      RelationKey<C>;

/** The fields that the parents among the given values set. */
type SetByParents<C, Given, K = Named<C, Given>> = K extends RelationKey<C> & keyof Given
  ? (null | undefined) & Given[K] extends never
    ? ParentKey<Relations<C>[K]> | Marked<Relations<C>[K], 'sets'>
    : never
  : never;

type Mentioned<C, Given> = string extends keyof Given ? never : keyof Given & RelationKey<C>;

type NestedValues<C extends RecordClass, Given, Filled> = [Mentioned<C, Given>] extends [never]
  ? NewValues<C, Filled>
  : Flat<
      NewValues<C, Filled | SetByParents<C, Given>> &
        Pick<Input<C>, Exclude<SetByParents<C, Given>, Filled> & keyof Input<C>> & {
          [K in Mentioned<C, Given>]?: NestedFor<Relations<C>[K], Given[K]> | undefined;
        }
    >;

/** The values of a new row, with those of its relations that `Given` names, and without the fields `Filled`. */
type Nested<C extends RecordClass, Given, Filled> = [Given] extends [never]
  ? NewValues<C, Filled>
  : Given extends unknown
    ? NestedValues<C, Given, Filled>
    : never;

/**
 * As `Nested`. The first branch is never taken. It is there for `Given` to be inferred, so that the values are then
 * checked against a type that has no stray keys. The last member takes a variable that has the fields, whatever else it
 * has. Each key of a literal still has to fit.
 */
export type ValuesToCreate<C extends RecordClass, Given, Filled = never> =
  | ([Given, 0] extends [never, 1]
      ? Given
      : NoInfer<
          [Given] extends [Stateful]
            ? NewValues<C, Filled>
            : [Given] extends [readonly unknown[]]
              ? never
              : Nested<C, Given, Filled>
        >)
  | NoInfer<NewValues<C, Filled>>;

type CreatedFor<R, Given> =
  R extends Relation<infer T extends RecordClass, infer Kind>
    ? Given extends null | undefined
      ? Given
      : 'linked' extends keyof R
        ? Instance<T>[]
        : Kind extends 'many'
          ? Created<T, ItemOf<Given>>[]
          : Given extends Stateful
            ? Given
            : Created<T, Given>
    : never;

/** The record that `create` gives for these values. The condition has a project's declarations spell it out. */
export type Created<C extends RecordClass, Given> = [0] extends [0] ? Instance<C> & CreatedRelations<C, Given> : never;

type CreatedRelations<C, Given> = [Given] extends [never]
  ? unknown
  : Given extends Stateful
    ? unknown
    : [Named<C, Given>] extends [never]
      ? unknown
      : { [K in Named<C, Given>]: CreatedFor<Relations<C>[K], Given[K]> } & AlsoInJson<C, Named<C, Given>>;

/** As `ValuesToCreate`, for a list of rows. */
type ListToCreate<T extends RecordClass, Given, Filled> = [Given, 0] extends [never, 1]
  ? readonly Given[]
  : NoInfer<readonly Nested<T, Given, Filled>[]>;

/** One relation of one record. */
export interface RelatedTo<T extends RecordClass, Filled = never, Link = never> {
  /** A find of the related rows that has not run. */
  query<const O extends FindOptions<T, Keys> = NoOptions, Keys extends string = never>(
    where?: WhereWith<T, O, Keys>,
    options?: Checked<T, O, FindOptions<T>, Keys>,
  ): RecordQuery<T, O>;
  /** Creates a row that is related to the record. */
  create<Given = NoOptions>(
    values: ValuesToCreate<T, Given, Filled>,
    options?: CallOptions & LinkOptions<Link>,
  ): Promise<Created<T, Given>>;
  /** Creates rows that are related to the record, all or none. */
  create<Given = NoOptions>(
    list: ListToCreate<T, Given, Filled>,
    options?: CallOptions & LinkOptions<Link>,
  ): Promise<Created<T, Given>[]>;
}

interface LinkOptions<Link> {
  signal?: AbortSignal | undefined;
  /** Values for the other fields of the link table. */
  link?: Link | undefined;
}

type Targets<T extends RecordClass> = Target<T> | List<Target<T>>;
type LinkArguments<T extends RecordClass, Options> =
  [Targets<T>, ...Targets<T>[]] | [targets: Targets<T>, options: Options];

/** A many-to-many relation of one record. Each write is atomic, and can be repeated or raced. */
export interface LinkedTo<T extends RecordClass, Filled = never, Link = object> extends RelatedTo<T, Filled, Link> {
  /** Links those that are not linked yet. */
  add(...args: LinkArguments<T, LinkOptions<Link>>): Promise<void>;
  /** Deletes their links, and leaves the rows themselves. */
  remove(...args: LinkArguments<T, { signal?: AbortSignal | undefined }>): Promise<void>;
  /** Links these and no others. The links that stay are written only to give them the values of `link`. */
  set(...args: LinkArguments<T, LinkOptions<Link>>): Promise<void>;
}

/** The values of a stored row, which the fields `Key` name, or of a new one. */
type RowToSet<T extends RecordClass, Given, Filled, Key extends FieldKey<T>> =
  | Flat<{ [K in Key]: InputOf<T['fields'][K]> } & Omit<Input<T>, Key>>
  | (Nested<T, Given, Filled> extends infer New
      ? New extends unknown
        ? Flat<
            Omit<New, KeyFields<T>> & { [K in KeyFields<T> & FieldKey<T>]?: InputOf<T['fields'][K]> | null | undefined }
          >
        : never
      : never);

/** As `ListToCreate`, for the list of `set`. */
type ListToSet<T extends RecordClass, Given, Filled, By> = [Given, 0] extends [never, 1]
  ? readonly Given[]
  : NoInfer<
      readonly RowToSet<T, Given, Filled, Exclude<[By] extends [never] ? KeyFields<T> : By, Filled> & FieldKey<T>>[]
    >;

interface SetOptions<By> {
  /** What becomes of the rows that the list leaves out. `'detach'` clears their foreign key. */
  missing: 'delete' | 'detach' | 'keep';
  /** The fields that find a row among the record's, in place of the primary key. A row that matches none is created. */
  by?: By | readonly By[] | undefined;
  /** If anything changed, also updates the record itself, so that its `onUpdate` and its version apply. */
  touch?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

/** The write that a `hasMany` has beside those of every relation. */
export interface Settable<T extends RecordClass, Filled = never> {
  /** Makes the related rows equal to the list, all or nothing, and gives their records in its order. */
  set<Given = NoOptions, By extends FieldKey<T> = never>(
    list: ListToSet<T, Given, Filled, By>,
    options: SetOptions<By>,
  ): Promise<Instance<T>[]>;
}

type LinkOf<R> =
  R extends Relation<unknown, 'many', unknown, infer Through extends RecordClass> ? Input<Through> : object;

export type RelatedBy<C, K extends RelationKey<C>, R = Relations<C>[K]> = 'linked' extends keyof R
  ? LinkedTo<TargetOf<C, K>, Marked<R, 'fills'>, LinkOf<R>>
  : 'through' extends keyof R
    ? Pick<RelatedTo<TargetOf<C, K>>, 'query'>
    : RelatedTo<TargetOf<C, K>, Marked<R, 'fills'>> &
        (R extends Relation<unknown, 'many'> ? Settable<TargetOf<C, K>, Marked<R, 'fills'>> : unknown);
