// The writes of a `belongsTo`, whose key is in the owner's row.
import { resolve } from '../../connection/route/route.js';
import type { CallOptions } from '../../connection/statement/statement.js';
import { transact } from '../../connection/transaction/transact.js';
import { Stateful, type Values } from '../../record/row/state.js';
import { disown } from '../included.js';
import { foreignKeyTo } from '../parent-key.js';
import type { CreateRows, Owner, RelationKind } from './kind.js';

async function createParent({ record, key }: Owner, createRows: CreateRows, options: CallOptions): Promise<Values[]> {
  const [parent] = await createRows([]);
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
  return [parent];
}

export const belongsTo: RelationKind = {
  create: (owner, createRows, options) =>
    transact(resolve(owner.db), () => createParent(owner, createRows, options), { signal: options.signal }),

  nest({ join, given, planRows }) {
    if (given instanceof Stateful) foreignKeyTo(given, join.target, join.to, join.label);
    if (given === null || given instanceof Stateful) return { parent: given as Values | null };
    const createRows = planRows();
    return { before: async () => (await createRows([]))[0] };
  },
};
