// The writes of a `hasOne` or a `hasMany`, whose key is in the related rows.
import { isList } from '../../checks.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { transact } from '../../connection/transaction/transact.js';
import { MultipleRowsError } from '../../errors.js';
import { rowsExist } from '../../record/read/count.js';
import type { Values } from '../../record/row/state.js';
import type { FieldText, Join, Table } from '../../record/table/table.js';
import { reloadFrom } from '../include.js';
import { includedIn } from '../included.js';
import { foreignKeyTo } from '../parent-key.js';
import { isRelatedTo } from './is-related.js';
import type { RelationKind } from './kind.js';
import { lockOwner } from './owner-lock.js';

function keyOfChildren(table: Table, record: Values, { label, from, to }: Join): FieldText[] {
  return foreignKeyTo(record, table, from, label).map((text, i) => [to[i], text]);
}

export const has: RelationKind = {
  async create(owner, createRows, { signal }, isSingleRow) {
    const { table, record, join, db } = owner;
    const { label, target, many, orderBy, hops } = join;
    const key = keyOfChildren(table, record, join);
    const isLimited = !many && orderBy === undefined;
    // Included relations need the lock too, so that the last of several concurrent reloads sees the rows of the others.
    const needsLock = isLimited || Boolean(includedIn(record)?.size);
    if (isSingleRow && !needsLock) return await createRows(key);

    async function createAndReload(conn: Db): Promise<Values[]> {
      const hasRow = async (): Promise<boolean> =>
        isLimited && (await rowsExist(target, conn, isRelatedTo(owner, []), { unscoped: hops[0].unscoped }));
      const isTaken = needsLock && (await lockOwner(owner, conn, hasRow));
      // Create before checking `isTaken`, so that a unique key of the table can refuse the row with its own error.
      const created = await createRows(key);
      if (isTaken) throw new MultipleRowsError(`${label} has its one row already. Update that, or delete it first.`);
      await reloadFrom(target, record, resolve(db), { signal });
      return created;
    }
    return await transact(resolve(db), createAndReload, { signal });
  },

  nest({ table, join, given, planRows }) {
    if (given === null && !join.many) return { after: () => null };
    const createRows = planRows();
    return {
      async after(owner) {
        if (isList(given) && given.length === 0) return [];
        const created = await createRows(keyOfChildren(table, owner, join));
        return join.many ? created : created[0];
      },
    };
  },
};
