import { Kysely, PostgresDialect, sql } from 'kysely';
import { jsonArrayFrom, jsonObjectFrom } from 'kysely/helpers/postgres';
import pg from 'pg';
import { poolConfig } from '../../harness/pool.js';
import { PAGE_SIZE } from '../tables.js';

const all = (from, table) => from.selectFrom(table).selectAll(table);
const parent = (eb, table, key) => jsonObjectFrom(all(eb, table).whereRef(`${table}.id`, '=', key));

const linesOfOrder = (eb) =>
  all(eb, 'lines')
    .select((inner) => parent(inner, 'products', 'lines.product_id').as('product'))
    .whereRef('lines.order_id', '=', 'orders.id')
    .orderBy('lines.id');

export function open(url) {
  const db = new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool(poolConfig(url)) }) });
  const byKey = (table, id) => all(db, table).where('id', '=', id);
  const page = (query, key, offset) => query.orderBy(key).limit(PAGE_SIZE).offset(offset).execute();
  const withTotals = () =>
    db
      .selectFrom('orders')
      .leftJoin('lines', 'lines.order_id', 'orders.id')
      .select(['orders.id', 'shipped_on', 'ship_name', 'ship_city', 'ship_country'])
      .select(({ fn, cast }) => [
        cast(fn.count('lines.id'), 'integer').as('count'),
        cast(fn.sum('quantity'), 'integer').as('quantity'),
        fn.sum('price').as('total'),
      ])
      .groupBy('orders.id');

  return {
    customer: (id) => byKey('customers', id).executeTakeFirst(),
    supplier: (id) => byKey('suppliers', id).executeTakeFirst(),
    product: (id) =>
      byKey('products', id)
        .select((eb) => parent(eb, 'suppliers', 'products.supplier_id').as('supplier'))
        .executeTakeFirst(),
    totals: (id) => withTotals().where('orders.id', '=', id).executeTakeFirst(),
    order: (id) =>
      byKey('orders', id)
        .select((eb) => jsonArrayFrom(linesOfOrder(eb)).as('lines'))
        .executeTakeFirst(),
    search: (term) =>
      all(db, 'products')
        .where(sql`to_tsvector('english', name) @@ to_tsquery('english', ${term})`)
        .execute(),
    list: (offset) => page(all(db, 'customers'), 'id', offset),
    report: (offset) => page(withTotals(), 'orders.id', offset),
  };
}
