// The TypeScript types of paths, such as `'charge.metric.code'`. A class has endlessly many, so they are not listed:
// a call takes anything that starts with a relation, and then checks the paths that it was given.
import type { FieldKey, FieldValue } from './field-types.js';
import type { MissingOf, NoOptions, RelationKey, Relations, Stray, TargetOf } from './query-types.js';
import type { RecordClass, Relation } from './table/table.js';

export type PathKey<C> = `${RelationKey<C>}.${string}`;

type ToOneKey<C, K extends RelationKey<C> = RelationKey<C>> = K extends unknown
  ? Relations<C>[K] extends Relation<unknown, 'one'>
    ? K
    : never
  : never;

type LastKey<C, End> = End extends 'field' ? (C extends RecordClass ? FieldKey<C> : never) : ToOneKey<C>;

/** Nothing for a right path. For a wrong one, its first wrong step and what could stand there. */
type Mistake<C, Path, End> = Path extends `${infer Step}.${infer Rest}`
  ? Step extends ToOneKey<C>
    ? Mistake<TargetOf<C, Step>, Rest, End>
    : Stray<Step, ToOneKey<C>>
  : Path extends LastKey<C, End>
    ? never
    : string extends Path
      ? never
      : Stray<Path, LastKey<C, End>>;

/** What a key has to be too: itself, unless it is a wrong path. `Known` are keys that only look like paths. */
export type ExactPath<C, Key, Known = never, End = 'field'> =
  Key extends PathKey<C>
    ? Key extends Known | RelationKey<C> | LastKey<C, 'field'>
      ? Key
      : [Mistake<C, Key, End>] extends [never]
        ? Key
        : Mistake<C, Key, End>
    : Key;

/** As `ExactPath`, for each key in an order or a list. */
export type ExactPaths<C, Given, Known = never> = Given extends readonly unknown[]
  ? { [I in keyof Given]: ExactPaths<C, Given[I], Known> }
  : ExactPath<C, Given, Known>;

/** `null` if a row on the way to the last step of a path may be missing. */
export type MissingOnWay<
  C extends RecordClass,
  Path,
> = Path extends `${infer Step extends RelationKey<C>}.${infer Rest}`
  ? MissingOf<C, Relations<C>[Step], NoOptions> | MissingOnWay<TargetOf<C, Step>, Rest>
  : never;

/** The class that has the last step of a path, and that step. */
export type EndOf<C, Path> = Path extends `${infer Step extends RelationKey<C>}.${infer Rest}`
  ? EndOf<TargetOf<C, Step>, Rest>
  : [C, Path];

/** What a field, or the path to one, holds. */
export type ValueAt<C extends RecordClass, Path> =
  Path extends FieldKey<C>
    ? FieldValue<C, Path>
    : EndOf<C, Path> extends [infer T extends RecordClass, infer Key]
      ? FieldValue<T, Key & FieldKey<T>> | MissingOnWay<C, Path>
      : never;
