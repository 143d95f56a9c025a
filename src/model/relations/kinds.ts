import { UsageError } from '../../errors.js';
import type { Join } from '../../record/table/table.js';
import { belongsTo } from './belongs-to.js';
import { has } from './has.js';
import type { RelationKind } from './kind.js';
import { manyToMany } from './many-to-many.js';

function refuseWrite({ join }: { join: Join }): never {
  throw new UsageError(`${join.label} cannot be written. Write the relations that it goes through.`);
}

const through: RelationKind = { create: refuseWrite, nest: refuseWrite, changeLinks: refuseWrite };

export const KINDS: { [Kind in Join['kind']]: RelationKind } = {
  belongsTo,
  hasOne: has,
  hasMany: has,
  manyToMany,
  through,
};
