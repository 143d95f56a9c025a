// `Model.related`: reading and writing one relation of one record.
import { checkArity, checkOptions, isPlainObject, kindOf, toList } from '../checks.js';
import type { Db } from '../connection/session/pool.js';
import { resolve } from '../connection/session/route.js';
import { CALL_OPTIONS, type CallOptions } from '../connection/statement/statement.js';
import { transact } from '../connection/transaction/transaction.js';
import { UsageError } from '../errors.js';
import type { NoOptions, Where } from '../record/query-types.js';
import type { Record } from '../record/record.js';
import { RecordQuery } from '../record/record-query.js';
import { Stateful, type Values } from '../record/row/state.js';
import { toValues } from '../record/row/values.js';
import { encodeKey } from '../record/table/keys.js';
import { type Join, type RecordClass, type Table, tableOf } from '../record/table/table.js';
import { typedLike } from '../sql/parameters.js';
import { Predicate } from '../where/nodes.js';
import { comparable } from '../where/operands.js';
import { foreignKeyTo, referenceTo } from './assignments.js';
import { dbOf, reloadFrom } from './include.js';
import { disown, includedIn } from './included.js';
import { Links, lockOwner } from './links.js';

export async function createRecord(
  { recordClass }: Table,
  db: Db | undefined,
  values: unknown,
  options?: CallOptions,
): Promise<Values> {
  const Class = recordClass as unknown as new (...args: unknown[]) => Record & Values;
  const record = db ? new Class(db, values) : new Class(values);
  await (options === undefined ? record.save() : record.save(options));
  return record;
}

/** The arguments of `add` and its like: records, keys and lists of them, then perhaps `{ signal }`. */
function splitTargets(args: readonly unknown[], call: string): [targets: unknown[], options: { signal?: AbortSignal }] {
  const last = args.at(-1);
  const hasOptions = args.length > 1 && isPlainObject(last) && Object.keys(last).every((key) => key === 'signal');
  if (args.length === 0) throw new UsageError(`${call} takes records or keys. For none, pass an empty array.`);
  return [(hasOptions ? args.slice(0, -1) : args).flatMap((arg) => [...toList(arg)]), hasOptions ? last : {}];
}

export class RelatedRows {
  readonly #table: Table;
  readonly #db: Db | undefined;
  readonly #record: Record & Values;
  readonly #key: string;
  readonly #join: Join;

  constructor(table: Table, db: Db | undefined, record: unknown, key: unknown) {
    if (!(record instanceof table.recordClass))
      throw new UsageError(`${table.name}.related: expected a record of ${table.name}, got ${kindOf(record)}.`);
    this.#table = tableOf(record.constructor);
    this.#join = this.#table.requireRelation(key);
    this.#db = db;
    this.#record = record as Record & Values;
    this.#key = key as string;
  }

  query(where: unknown = {}, options?: NoOptions): RecordQuery {
    checkArity(arguments, 2, 'related.query');
    const [table, join] = [this.#table, this.#join];
    const texts = referenceTo(this.#record, table, join.from, join.label);
    const isRelated = new Predicate(({ parameters, tables }) => {
      const values = join.from.map((field, i) => {
        const typed = typedLike(`(SELECT ${field.sql} FROM ${table.sql} WHERE false)`, parameters.bind(texts[i]));
        return comparable(field, `(${typed})`);
      });
      return join.matches(values, tables.at(-1)!);
    });
    const [db, Class] = [this.#home(), join.target.recordClass];
    const query = db ? new RecordQuery(db, Class, options) : new RecordQuery(Class, options);
    return query.where(isRelated).where(where as Where<RecordClass>);
  }

  async create(values: unknown = {}, options?: CallOptions): Promise<unknown> {
    checkArity(arguments, 2, 'related.create');
    checkOptions(options ?? {}, CALL_OPTIONS, 'related.create');
    const { kind, label, target, from, to } = this.#join;
    const [db, record, run] = [this.#home(), this.#record, { signal: options?.signal }];
    if (kind === 'belongsTo') return await transact(resolve(db), () => this.#createParent(db, values, options), run);
    const owner = foreignKeyTo(record, this.#table, from, label);
    if (kind === 'manyToMany') {
      return await this.#withLinks(run, async (links) => {
        const created = await createRecord(target, db, values, options);
        await links.add([foreignKeyTo(created, target, to, label)]);
        return created;
      });
    }
    const given = { ...toValues(target, values) };
    to.forEach((field, i) => {
      if (given[field.key] !== undefined && !field.holds(given[field.key], owner[i]))
        throw new UsageError(`${label}: create sets ${field.label} itself, and was given another value for it.`);
      given[field.key] = field.decode(owner[i]);
    });
    if (!includedIn(record)?.size) return await createRecord(target, db, given, options);
    return await transact(
      resolve(db),
      async (conn) => {
        // So that the last of several to reload has seen the others.
        await lockOwner(target, owner, conn);
        const created = await createRecord(target, db, given, options);
        await reloadFrom(target, record, resolve(db), run);
        return created;
      },
      run,
    );
  }

  add(...args: unknown[]): Promise<void> {
    return this.#change('add', args, (links, keys) => links.add(keys));
  }

  remove(...args: unknown[]): Promise<void> {
    return this.#change('remove', args, (links, keys) => links.remove(keys, false));
  }

  set(...args: unknown[]): Promise<void> {
    return this.#change('set', args, (links, keys) => links.remove(keys, true).then(() => links.add(keys)));
  }

  #home(): Db | undefined {
    return this.#db ?? dbOf(this.#record);
  }

  async #createParent(db: Db | undefined, values: unknown, options: CallOptions | undefined): Promise<Values> {
    const [record, key] = [this.#record, this.#key];
    const parent = await createRecord(this.#join.target, db, values, options);
    const before = Object.getOwnPropertyDescriptor(record, key);
    record[key] = parent;
    try {
      await record.save(options);
    } catch (error) {
      if (before) Object.defineProperty(record, key, before);
      else delete record[key];
      throw error;
    }
    disown(record, key);
    return parent;
  }

  async #change(name: string, args: unknown[], work: (links: Links, keys: string[][]) => Promise<void>): Promise<void> {
    const { label, link, target, to } = this.#join;
    if (!link)
      throw new UsageError(`${label} has no link table for ${name} to write. Change the foreign key, and save.`);
    const [targets, options] = splitTargets(args, `${label}: ${name}`);
    const keys = targets.map((one) =>
      one instanceof Stateful ? foreignKeyTo(one, target, to, label) : encodeKey(target, one, name),
    );
    await this.#withLinks(options, (links) => work(links, keys));
  }

  #withLinks<T>(options: { signal?: AbortSignal }, work: (links: Links) => Promise<T>): Promise<T> {
    const [join, db] = [this.#join, this.#home()];
    const owner = foreignKeyTo(this.#record, this.#table, join.from, join.label);
    return transact(
      resolve(db),
      async (conn) => {
        const links = new Links(join, owner, conn);
        await lockOwner(join.link!.through, owner, conn);
        const result = await work(links);
        await reloadFrom(join.link!.through, this.#record, resolve(db), {});
        return result;
      },
      options,
    );
  }
}
