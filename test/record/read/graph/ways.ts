// The ways in which a random find is made.
import fc from 'fast-check';
import { expect } from 'vitest';
import { collect } from '../../../support/async.js';
import { json } from '../../../support/blog.js';
import { ALL, expected, optionsOf } from './finds.js';
import { seen } from './model.js';

export async function allPages(pageAfter) {
  const rows = [];
  let after = null;
  do {
    const page = await pageAfter(after);
    rows.push(...page.rows);
    after = page.next;
  } while (after);
  return rows;
}

export const allOf = (spec) => expected(spec, seen(spec.isLifted));
const withId = (spec, id) => allOf(spec).find((row) => row.id === id) ?? null;

/** Each way has a function that finds with a package and its class, and one that tells what it should find. */
export const WAYS = {
  find: [
    (SQL, Node, spec, offset) => Node.find(spec.where[0](SQL), { ...optionsOf(SQL, spec), offset }),
    (spec, offset) => allOf(spec).slice(offset).slice(0, spec.limit),
  ],
  findOne: [
    (SQL, Node, spec, id) => {
      const { limit, ...options } = optionsOf(SQL, spec);
      return Node.findOne([{ id }, spec.where[0](SQL)], options);
    },
    withId,
  ],
  findByPk: [
    async (SQL, Node, spec, id) => {
      const { limit, orderBy, ...options } = optionsOf(SQL, spec);
      const names = Object.keys(Node.fields).filter((key) => key.startsWith('key'));
      const key = await Node.findOne({ id }, { returns: names, unscoped: 'shown' });
      return await Node.findByPk(names.length > 1 ? key : key.key0, options);
    },
    (spec, id) => withId({ ...spec, where: ALL }, id),
  ],
  stream: [
    (SQL, Node, spec) =>
      collect(Node.find(spec.where[0](SQL), { ...optionsOf(SQL, spec), stream: true, batchSize: 5 })),
    (spec) => allOf(spec).slice(0, spec.limit),
  ],
  lock: [
    (SQL, Node, spec) =>
      SQL.transaction(() => Node.find(spec.where[0](SQL), { ...optionsOf(SQL, spec), lock: 'share' })),
    (spec) => allOf(spec).slice(0, spec.limit),
  ],
  paginate: [
    (SQL, Node, spec, count) =>
      allPages(async (after) => {
        const options = optionsOf(SQL, spec);
        const page = await Node.paginate(spec.where[0](SQL), {
          ...options,
          limit: 5,
          after,
          total: count > 1,
        });
        expect(page.total).toBe(
          count > 1 ? await Node.count(spec.where[0](SQL), { unscoped: options.unscoped }) : undefined,
        );
        return page;
      }),
    allOf,
  ],
  restored: [
    async (SQL, Node, { include }, count) => {
      const records = (await Node.find({}, { limit: 1 + 3 * count })).map((node) => new Node().restore(json(node)));
      return await Node.include(records, optionsOf(SQL, { include }).include);
    },
    ({ include }, count) => allOf({ where: ALL, include }).slice(0, 1 + 3 * count),
  ],
};
export const way = fc.constantFrom(...Object.values(WAYS));
