// The writes of a `manyToMany`, whose keys are in a link table.
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { transact } from '../../connection/transaction/transaction.js';
import { Stateful } from '../../record/row/state.js';
import { encodeKey } from '../../record/table/keys.js';
import { foreignKeyTo } from '../assignments.js';
import { createRecord } from '../create.js';
import { reloadFrom } from '../include.js';
import type { Owner, RelationKind } from './kind.js';
import { Links, lockOwner } from './links.js';

function withLinks<T>(owner: Owner, signal: AbortSignal | undefined, work: (links: Links) => Promise<T>): Promise<T> {
  const { table, record, join, db } = owner;
  const ownerKey = foreignKeyTo(record, table, join.from, join.label);
  const through = join.hops[0].table;
  async function writeAndReload(conn: Db): Promise<T> {
    await lockOwner(through, ownerKey, conn);
    const result = await work(new Links(join, ownerKey, conn));
    await reloadFrom(through, record, resolve(db), {});
    return result;
  }
  return transact(resolve(db), writeAndReload, { signal });
}

export const manyToMany: RelationKind = {
  create(owner, values, options) {
    const { label, target, to } = owner.join;
    return withLinks(owner, options?.signal, async (links) => {
      const created = await createRecord(target, owner.db, values, options);
      await links.add([foreignKeyTo(created, target, to, label)]);
      return created;
    });
  },

  changeLinks(owner, change, targets, { signal }) {
    const { label, target, to } = owner.join;
    const keys = targets.map((one) =>
      one instanceof Stateful ? foreignKeyTo(one, target, to, label) : encodeKey(target, one, change),
    );
    return withLinks(owner, signal, async (links) => {
      if (change !== 'add') await links.remove(keys, change === 'set');
      if (change !== 'remove') await links.add(keys);
    });
  },
};
