import { checkArity } from '../checks.js';
import { splitDb } from '../connection/route/arguments.js';
import type { ReadOptions } from '../connection/statement/statement.js';
import type { Instance } from '../record/field-types.js';
import type { Arguments, CreateOptions, FormOf, Include, RelationKey } from '../record/query-types.js';
import { Record } from '../record/record.js';
import type { Stateful, Values } from '../record/row/state.js';
import { checkWritable, toValues } from '../record/row/values.js';
import { BEHAVIOUR } from '../record/table/behaviour.js';
import { type RecordClass, tableOf } from '../record/table/table.js';
import type { AnySaveOptions } from '../record/write/save.js';
import type { Fragment } from '../sql/fragment.js';
import type { JsonNull } from '../types/json.js';
import { hasAssignedParent } from './assignments.js';
import { behaviourOf } from './behaviour.js';
import { create } from './create.js';
import { includeFor } from './include.js';
import type { IncludeArguments, InHand, SettableKey, WithIncluded } from './model-types.js';
import { RelatedRows } from './related.js';
import type { Created, RelatedBy, ValuesToCreate } from './relation-types.js';

/**
 * A record that carries an application's behaviour. Beside what a record declares, a subclass may declare `onInsert`,
 * `onUpdate` and `validators`, which hold for every write. Its `save` refuses what it would not store.
 */
export class Model extends Record {
  /** @internal */
  static [BEHAVIOUR] = behaviourOf;

  /** Constructs a record, calls its `save` and returns it. The relations among its values are created or linked too. */
  static async create<C extends RecordClass, const Count = unknown, Connect = false, Given = object, AfterDb = object>(
    this: C,
    ...args: Arguments<
      Count,
      Connect,
      [values: ValuesToCreate<C, Given>, options?: CreateOptions<C>],
      [values: ValuesToCreate<C, AfterDb>, options?: CreateOptions<C>]
    >
  ): Promise<Created<C, FormOf<Count, Connect> extends 'db' ? AfterDb : Given>> {
    const [db, values = {}, options] = splitDb<[unknown?, AnySaveOptions?]>(args, 2, 'create');
    return (await create(tableOf(this), db, values, options)) as never;
  }

  /** Loads relations for records in hand, in one statement, and returns what it was given. */
  static async include<
    C extends RecordClass,
    Given extends InHand<C>,
    const I extends Include<C>,
    GivenAfterDb extends InHand<C>,
    const IAfterDb extends Include<C>,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, IncludeArguments<C, Given, I>, IncludeArguments<C, GivenAfterDb, IAfterDb>>
  ): Promise<
    FormOf<Count, Connect> extends 'db' ? WithIncluded<C, GivenAfterDb, IAfterDb> : WithIncluded<C, Given, I>
  > {
    const [db, records, include, options] = splitDb<[unknown, unknown, ReadOptions?]>(args, 3, 'include');
    await includeFor(tableOf(this), db, records, include, options);
    return records as never;
  }

  /** Reads and writes one relation of the record. */
  static related<C extends RecordClass, const K extends RelationKey<C>, const Count = unknown, Connect = false>(
    this: C,
    ...args: Arguments<Count, Connect, [record: Instance<C>, relation: K]>
  ): RelatedBy<C, K> {
    const [db, record, key] = splitDb<[unknown, unknown]>(args, 2, 'related');
    return new RelatedRows(tableOf(this), db, record, key) as never;
  }

  /** Assigns several fields, and skips `undefined`. A key that cannot be written throws before anything changes. */
  override set<K extends SettableKey<this>>(values: { [P in K]?: this[P] | Fragment | JsonNull | undefined }): this;
  override set<K extends keyof this & string>(key: K, value: this[K] | Fragment | JsonNull): this;
  override set(first: unknown, value?: unknown): this {
    checkArity(arguments, typeof first === 'string' ? 2 : 1, 'set');
    if (typeof first === 'string') return super.set(first as keyof this & string, value as Fragment);
    const table = tableOf(this.constructor);
    const entries = Object.entries(toValues(table, first)).filter(([key, given]) => {
      const field = table.field(key);
      return given !== undefined && checkWritable(field);
    });
    return Object.assign(this, Object.fromEntries(entries));
  }

  /** Whether a field differs from what was loaded, or another parent has been assigned. */
  override isDirty(): boolean {
    checkArity(arguments, 0, 'isDirty');
    return super.isDirty() || hasAssignedParent(tableOf(this.constructor), this as Stateful as Values);
  }
}
