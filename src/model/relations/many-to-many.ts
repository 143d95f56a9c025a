// The writes of a `manyToMany`, whose keys are in a link table.
import { isList, kindOf } from '../../checks.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { transact, type TransactionOptions } from '../../connection/transaction/transact.js';
import { UsageError } from '../../errors.js';
import { rowsOfHop } from '../../record/query/rows.js';
import { buildRecord } from '../../record/row/build.js';
import { Stateful, type Values } from '../../record/row/state.js';
import type { Join } from '../../record/table/table.js';
import { reloadFrom } from '../include.js';
import { foreignKeyTo } from '../parent-key.js';
import { settleAll } from '../settle-all.js';
import type { Owner, RelationKind } from './kind.js';
import { checkLinkValues, linkBetween, Links } from './links.js';
import { lockOwner } from './owner-lock.js';
import { findTargets, type Key, keyOfLink, notFound, type Target, targetsIn } from './targets.js';

/** The two sides of a relation can deadlock, and a change of links is safe to repeat. */
const RETRIES = 5;

/** @param read Runs under the lock, and gives `work` its second argument. */
function withLinks<Read, T>(
  owner: Owner,
  options: TransactionOptions,
  read: (conn: Db) => Promise<Read>,
  work: (links: Links, read: Read) => Promise<T>,
): Promise<T> {
  const { table, record, join, db } = owner;
  const ownerKey = foreignKeyTo(record, table, join.from, join.label);
  async function writeAndReload(conn: Db): Promise<T> {
    const result = await work(new Links(join, ownerKey, conn), await lockOwner(owner, conn, () => read(conn)));
    await reloadFrom(join.hops[0].table, record, resolve(db), {});
    return result;
  }
  return transact(resolve(db), writeAndReload, options);
}

/** What the link to each target holds; undefined for a target that the relation does not see. */
async function keysOf(join: Join, targets: readonly Target[], conn: Db): Promise<(Key | undefined)[]> {
  const seesAll = rowsOfHop(join.hops[1]).query.tests.length === 0;
  if (seesAll && targets.every(({ by }) => by === join.to)) return targets.map(({ key }) => key);
  return (await findTargets(join, targets, join.to, resolve(conn))).map((row) => row && keyOfLink(join, row));
}

export const manyToMany: RelationKind = {
  create(owner, createRows, { signal, link }) {
    const { join } = owner;
    const values = checkLinkValues(join, link);
    async function createAndLink(links: Links): Promise<Values[]> {
      const created = await createRows([]);
      const keys = created.map((record) => foreignKeyTo(record, join.target, join.to, join.label));
      await links.add(keys, values);
      return created;
    }
    return withLinks(owner, { signal }, async () => {}, createAndLink);
  },

  changeLinks(owner, change, given, { signal, link }) {
    const { join } = owner;
    const [targets, values] = [targetsIn(join, given, change), checkLinkValues(join, link)];
    async function apply(links: Links, found: (Key | undefined)[]): Promise<void> {
      if (change !== 'remove' && found.includes(undefined)) throw notFound(join, found.indexOf(undefined));
      const keys = found.filter((key) => key !== undefined);
      if (change !== 'add') await links.remove(keys, change === 'set');
      if (change !== 'remove') await links.add(keys, values);
    }
    return withLinks(owner, { signal, retries: RETRIES }, (conn) => keysOf(join, targets, conn), apply);
  },

  nest({ table, join, db, given, planLinks }) {
    const { label, target, from, to, hops } = join;
    if (!isList(given) && !(given instanceof Set))
      throw new UsageError(`${label} takes a list of records or keys, got ${kindOf(given)}.`);
    const list = [...(given as Iterable<unknown>)];
    const targets = targetsIn(join, list, 'create');
    const createLink = planLinks(hops[0].table);
    const linked = new Map<string, { record: unknown; key: Key; position: number }>();
    return {
      async beside() {
        const route = resolve(db);
        (await findTargets(join, targets, target.fields, route)).forEach((row, position) => {
          if (!row) throw notFound(join, position);
          const key = keyOfLink(
            join,
            to.map(({ index }) => row[index]),
          );
          const record = list[position] instanceof Stateful ? list[position] : buildRecord(target, row, route.origin);
          if (!linked.has(JSON.stringify(key))) linked.set(JSON.stringify(key), { record, key, position });
        });
      },
      async after(owner) {
        const links = [...linked.values()];
        const ownerKey = links.length > 0 ? foreignKeyTo(owner, table, from, label) : [];
        await settleAll(links, ({ key, position }) => createLink(linkBetween(join, ownerKey, key), position));
        return links.map(({ record }) => record);
      },
    };
  },
};
