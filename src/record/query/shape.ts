// The shape of a query: all that its SQL depends on, which is everything but the values.
import { Raw, Slot, type Sql } from '../../sql/compose.js';
import type { Ordering, Path, Query } from './query.js';

const ids = new WeakMap<object, string>();
let lastId = 0;

/** Stands for a table, a relation or a list of columns that is kept for good. */
function idOf(object: object): string {
  let id = ids.get(object);
  if (id === undefined) ids.set(object, (id = `#${++lastId}`));
  return id;
}

export class Shape {
  /** Queries with equal keys have the same SQL. A NUL, which SQL cannot hold, starts each mark in it. */
  key = '';
  /** The slots of the query, each once, in an order that the key decides. */
  readonly slots: Slot[] = [];
  private positions: Map<Slot, number> | undefined;

  constructor(query: Query) {
    this.addQuery(query);
  }

  private addQuery(query: Query): void {
    const { table, alias, beside, tests, columns, groupBy, having, order, limit, offset, lock } = query;
    this.key += `\0q${idOf(table)}${alias}${lock},${groupBy},${limit},${offset}`;
    if (beside !== undefined) this.addAll('b', [beside]);
    this.addAll('t', tests);
    this.addAll('h', having);
    if (Object.isFrozen(columns)) this.key += idOf(columns);
    else for (const { sql, name } of columns) this.add(`\0c${name}\0`, sql);
    this.addOrder(order);
    const { ranges, totals, includes, count } = query;
    if (ranges) {
      for (const range of ranges.tests) this.addAll('r', ['', ...range]);
      this.addOrder(ranges.order);
    }
    if (totals) {
      this.key += `\0k${totals.keys.join()}`;
      for (const total of totals.queries) this.addQuery(total);
    }
    for (const { join, path, query: related } of includes) {
      this.key += `\0i${idOf(join)}`;
      this.addPath(path);
      this.addQuery(related);
    }
    if (count) {
      this.key += '\0n';
      this.addQuery(count);
    }
    this.key += '\0.';
  }

  private addPath({ hops, links }: Path): void {
    for (const link of links) this.addQuery(link);
    for (const { picked } of hops) {
      if (!picked) continue;
      this.key += '\0p';
      this.addPath(picked.path);
      this.addQuery(picked.query);
    }
  }

  private addOrder(order: readonly Ordering[]): void {
    for (const { sql, direction } of order) this.add(`\0o${direction}\0`, sql);
  }

  private addAll(mark: string, pieces: readonly Sql[]): void {
    for (const sql of pieces) this.add(`\0${mark}`, sql);
  }

  private add(mark: string, sql: Sql): void {
    this.key += mark;
    if (typeof sql === 'string') {
      this.key += sql;
    } else if (sql instanceof Slot) {
      this.positions ??= new Map();
      if (!this.positions.has(sql)) this.positions.set(sql, this.slots.push(sql));
      this.key += `\0$${this.positions.get(sql)};`;
    } else if (sql instanceof Raw) {
      this.add('\0(', sql.sql);
      this.key += '\0)';
    } else {
      for (const piece of sql) this.add('', piece);
    }
  }
}
