import SQL from '../../../dist/index.cjs';
import { poolConfig } from '../../harness/pool.js';
import { PAGE_SIZE } from '../tables.js';

const { sql } = SQL;
const id = { type: 'serial', primaryKey: true };
const [text, integer, double, date] = ['text', 'integer', 'double', 'date'].map((type) => ({ type }));

class Customer extends SQL.Model {
  static table = 'customers';
  static fields = { id, company: text, contact: text, street: text, city: text, zip: text, country: text, phone: text };
}

class Supplier extends SQL.Model {
  static table = 'suppliers';
  static fields = Customer.fields;
}

class Product extends SQL.Model {
  static table = 'products';
  static fields = { id, name: text, pack: text, price: double, stock: integer, ordered: integer, supplierId: integer };
  static relations = { supplier: SQL.belongsTo(() => Supplier, 'supplierId') };
}

class Line extends SQL.Model {
  static table = 'lines';
  static fields = { id, price: double, quantity: integer, discount: double, orderId: integer, productId: integer };
  static relations = { product: SQL.belongsTo(() => Product, 'productId') };
}

class Order extends SQL.Model {
  static table = 'orders';
  static fields = {
    id,
    orderedOn: date,
    shippedOn: date,
    freight: double,
    shipName: text,
    shipCity: text,
    shipCountry: text,
    customerId: integer,
  };
  static relations = { lines: SQL.hasMany(() => Line, 'orderId') };
}

const withTotals = () => ({
  computed: {
    count: { over: 'lines', value: SQL.count() },
    quantity: { over: 'lines', value: SQL.sum('quantity') },
    total: { over: 'lines', value: SQL.sum('price') },
  },
  returns: ['id', 'shippedOn', 'shipName', 'shipCity', 'shipCountry', 'count', 'quantity', 'total'],
});

export function open(url, { prepare = 'auto' }) {
  SQL.connect(poolConfig(url));
  SQL.configure({ prepare });
  return {
    customer: (id) => Customer.findByPk(id),
    supplier: (id) => Supplier.findByPk(id),
    product: (id) => Product.findByPk(id, { include: { supplier: true } }),
    totals: (id) => Order.findByPk(id, withTotals()),
    order: (id) => Order.findByPk(id, { include: { lines: { include: { product: true } } } }),
    search: (term) =>
      Product.find(sql`to_tsvector('english', name) @@ to_tsquery('english', ${term})`, { orderBy: [] }),
    list: (offset) => Customer.find({}, { limit: PAGE_SIZE, offset }),
    report: (offset) => Order.find({}, { ...withTotals(), limit: PAGE_SIZE, offset }),
  };
}
