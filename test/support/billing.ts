// Customers, their orders and the lines of those, for the tests of fields in SQL, paths and lists.
import SQL from 'pgrecord';
import { beforeEach } from 'vitest';
import { modelClass } from './blog.js';
import { idField } from './club.js';
import { useDatabase } from './database.js';

const [integer, text] = [{ type: 'integer' }, { type: 'text' }];
const id = { ...integer, primaryKey: true, generated: true };

export const Region = modelClass(
  'regions',
  { id: idField, name: text, closed: { type: 'boolean' } },
  { open: SQL.scope({ closed: false }) },
);
export const Customer = modelClass(
  'customers',
  { id: idField, name: text, pin: text, regionId: integer, referrerId: integer },
  {
    privateFields: ['pin'],
    relations: {
      region: SQL.belongsTo(() => Region, 'regionId'),
      referrer: SQL.belongsTo(() => Customer, 'referrerId'),
      orders: SQL.hasMany(() => Order, 'customerId'),
      latest: SQL.hasOne(() => Order, 'customerId', { orderBy: ['id', 'desc'] }),
    },
  },
);
export const Order = modelClass(
  'orders',
  { id: idField, customerId: integer, paid: integer, total: integer, version: integer },
  {
    versionField: 'version',
    relations: { customer: SQL.belongsTo(() => Customer, 'customerId'), lines: SQL.hasMany(() => Line, 'orderId') },
  },
);
export const Line = modelClass(
  'lines',
  { id, orderId: integer, sku: { type: 'citext' }, price: integer, quantity: integer, hidden: { type: 'boolean' } },
  {
    shown: SQL.scope({ hidden: false }),
    validators: { quantity: (quantity) => quantity > 0 || 'must be positive' },
    relations: { order: SQL.belongsTo(() => Order, 'orderId'), notes: SQL.hasMany(() => Note, 'lineId') },
  },
);
export const Note = modelClass('notes', { id: idField, lineId: integer, body: text });

export function useBilling() {
  const db = useDatabase('CREATE EXTENSION citext');
  beforeEach(() =>
    db.pool.query(`DROP TABLE IF EXISTS regions, customers, orders, lines, notes;
      CREATE TABLE regions (id serial PRIMARY KEY, name text, closed boolean);
      CREATE TABLE customers (id serial PRIMARY KEY, name text, pin text, region_id int, referrer_id int);
      CREATE TABLE orders (id serial PRIMARY KEY, customer_id int, paid int, total int, version int DEFAULT 0);
      CREATE TABLE lines (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, order_id int, sku citext, price int, quantity int,
        hidden boolean DEFAULT false, UNIQUE (order_id, sku));
      CREATE TABLE notes (id serial PRIMARY KEY, line_id int REFERENCES lines, body text);
      INSERT INTO regions (name, closed) VALUES ('west', false), ('east', false), ('closed', true);
      INSERT INTO customers (name, pin, region_id, referrer_id) VALUES ('cy', '3', 1, NULL), ('ann', '1', 2, 3), ('bob', '2', 3, 1);
      INSERT INTO orders (customer_id, paid, total) VALUES (1, 5, 10), (2, 20, 20), (2, 0, 30), (3, 1, 4), (NULL, 0, 1);
      INSERT INTO lines (order_id, sku, price, quantity, hidden)
        VALUES (1, 'a', 2, 3, false), (1, 'b', 12, 1, false), (1, 'h', 1, 1, true), (2, 'a', 21, 1, false), (3, 'c', 5, 2, false)`),
  );
  return db;
}

export const idsOf = (rows) => rows.map(({ id }) => id);
