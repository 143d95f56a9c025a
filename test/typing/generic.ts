// Code that is generic over the class, as an application's helpers are.
import SQL from 'pgrecord';
import { is } from './is.js';
import { Member } from './models.js';

type Class = typeof SQL.Record & SQL.RecordClass;
declare const signal: AbortSignal;

export async function reads<C extends typeof Member>(Class: C, where: SQL.Where<C>) {
  await Promise.all([Class.find(where), Class.count(where, { signal }), Class.exists(where), Class.query(where).run()]);
  return Class.find(SQL.getDefaultPool(), where);
}

export async function writes<C extends Class>(Class: C, where: SQL.Where<C>, values: SQL.Input<C>) {
  await Promise.all([Class.insertMany([values]), Class.copyFrom([values])]);
  const counts: number[] = [
    await Class.updateWhere(where, values, { signal }),
    await Class.deleteWhere(where, { signal }),
  ];
  return counts;
}

export function refine<C extends Class, O>(query: SQL.RecordQuery<C, O>, where: SQL.Where<C>) {
  return query.where(where);
}

export function make<C extends typeof SQL.Model & SQL.RecordClass>(Class: C, values: SQL.NewValues<C>) {
  return Class.create(values) satisfies Promise<SQL.Instance<C>>;
}

export function makeRelated<C extends SQL.RecordClass>(related: SQL.RelatedTo<C>, values: SQL.NewValues<C>) {
  return related.create(values) satisfies Promise<SQL.Instance<C>>;
}

export class Base extends SQL.Record {
  static total<C extends Class>(this: C, where: SQL.Where<C>) {
    return this.count(where);
  }
}

declare const deleted: Awaited<ReturnType<typeof Member.deleteWhere>>;
is<number>()(deleted);
is<Member[]>()(await reads(Member, {}));
