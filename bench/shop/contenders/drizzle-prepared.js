import { count, eq, relations, sql, sum } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { date, doublePrecision, integer, pgTable, serial, text } from 'drizzle-orm/pg-core';
import { poolConfig } from '../../harness/pool.js';
import { PAGE_SIZE } from '../tables.js';

const firms = (name) =>
  pgTable(name, {
    id: serial().primaryKey(),
    company: text(),
    contact: text(),
    street: text(),
    city: text(),
    zip: text(),
    country: text(),
    phone: text(),
  });
const [customers, suppliers] = [firms('customers'), firms('suppliers')];

const products = pgTable('products', {
  id: serial().primaryKey(),
  name: text(),
  pack: text(),
  price: doublePrecision(),
  stock: integer(),
  ordered: integer(),
  supplier_id: integer(),
});

const orders = pgTable('orders', {
  id: serial().primaryKey(),
  ordered_on: date(),
  shipped_on: date(),
  freight: doublePrecision(),
  ship_name: text(),
  ship_city: text(),
  ship_country: text(),
  customer_id: integer(),
});

const lines = pgTable('lines', {
  id: serial().primaryKey(),
  price: doublePrecision(),
  quantity: integer(),
  discount: doublePrecision(),
  order_id: integer(),
  product_id: integer(),
});

const to = (table, field) => [table, { fields: [field], references: [table.id] }];
const schema = {
  ...{ customers, suppliers, products, orders, lines },
  productsRelations: relations(products, ({ one }) => ({ supplier: one(...to(suppliers, products.supplier_id)) })),
  ordersRelations: relations(orders, ({ many }) => ({ lines: many(lines) })),
  linesRelations: relations(lines, ({ one }) => ({
    order: one(...to(orders, lines.order_id)),
    product: one(...to(products, lines.product_id)),
  })),
};

export function open(url) {
  const db = drizzle({ connection: poolConfig(url), schema });
  const value = sql.placeholder('value');
  const byKey = (table, related) => db.query[table].findFirst({ where: eq(schema[table].id, value), with: related });
  const page = (query, { id }) => query.orderBy(id).limit(PAGE_SIZE).offset(value);
  const { id, shipped_on, ship_name, ship_city, ship_country } = orders;
  const totals = {
    count: count(lines.id),
    quantity: sum(lines.quantity).mapWith(Number),
    total: sum(lines.price).mapWith(Number),
  };
  const withTotals = () =>
    db
      .select({ id, shipped_on, ship_name, ship_city, ship_country, ...totals })
      .from(orders)
      .leftJoin(lines, eq(lines.order_id, id))
      .groupBy(id);

  const queries = {
    customer: byKey('customers'),
    supplier: byKey('suppliers'),
    product: byKey('products', { supplier: true }),
    totals: withTotals().where(eq(id, value)),
    order: byKey('orders', { lines: { with: { product: true } } }),
    search: db
      .select()
      .from(products)
      .where(sql`to_tsvector('english', name) @@ to_tsquery('english', ${value})`),
    list: page(db.select().from(customers), customers),
    report: page(withTotals(), orders),
  };
  const requests = {};
  for (const [name, query] of Object.entries(queries)) {
    const prepared = query.prepare(name);
    requests[name] = (value) => prepared.execute({ value });
  }
  return { ...requests, totals: async (id) => (await requests.totals(id))[0] };
}
