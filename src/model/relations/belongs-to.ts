// The writes of a `belongsTo`, whose key is in the owner's row.
import { resolve } from '../../connection/session/route.js';
import type { CallOptions } from '../../connection/statement/statement.js';
import { transact } from '../../connection/transaction/transaction.js';
import type { Values } from '../../record/row/state.js';
import { createRecord } from '../create.js';
import { disown } from '../included.js';
import type { Owner, RelationKind } from './kind.js';

async function createParent({ record, key, join, db }: Owner, values: unknown, options?: CallOptions): Promise<Values> {
  const parent = await createRecord(join.target, db, values, options);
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

export const belongsTo: RelationKind = {
  create: (owner, values, options) =>
    transact(resolve(owner.db), () => createParent(owner, values, options), { signal: options?.signal }),
};
