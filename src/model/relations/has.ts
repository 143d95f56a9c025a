// The writes of a `hasOne` or a `hasMany`, whose key is in the related rows.
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { transact } from '../../connection/transaction/transaction.js';
import { UsageError } from '../../errors.js';
import type { Values } from '../../record/row/state.js';
import { toValues } from '../../record/row/values.js';
import { foreignKeyTo } from '../assignments.js';
import { createRecord } from '../create.js';
import { reloadFrom } from '../include.js';
import { includedIn } from '../included.js';
import type { RelationKind } from './kind.js';
import { lockOwner } from './links.js';

export const has: RelationKind = {
  async create({ table, record, join, db }, values, options) {
    const { label, target, from, to } = join;
    const ownerKey = foreignKeyTo(record, table, from, label);
    const given = { ...toValues(target, values) };
    to.forEach((field, i) => {
      if (given[field.key] !== undefined && !field.holds(given[field.key], ownerKey[i]))
        throw new UsageError(`${label}: create sets ${field.label} itself, and was given another value for it.`);
      given[field.key] = field.decode(ownerKey[i]);
    });
    if (!includedIn(record)?.size) return await createRecord(target, db, given, options);

    const run = { signal: options?.signal };
    async function createAndReload(conn: Db): Promise<Values> {
      // So that the last of several to reload has seen the others.
      await lockOwner(target, ownerKey, conn);
      const created = await createRecord(target, db, given, options);
      await reloadFrom(target, record, resolve(db), run);
      return created;
    }
    return await transact(resolve(db), createAndReload, run);
  },
};
