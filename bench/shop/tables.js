// The tables of the shop, at the sizes of Drizzle's benchmark: https://github.com/drizzle-team/drizzle-benchmarks
export const ROWS = { customers: 10_000, suppliers: 1000, products: 5000, orders: 50_000 };
export const PAGE_SIZE = 50;
/** Each of these is the first word in the names of 40 products. */
export const BRANDS = 20;

const firms = (table) => `
  create table ${table} (
    id serial primary key, company text not null, contact text not null, street text not null, city text not null,
    zip text, country text not null, phone text not null
  );
  insert into ${table}
    select n, 'Firm ' || md5(n::text), 'Buyer ' || n, n || ' Market Road', 'Town ' || n % 300, (20000 + n)::text,
      'Land ' || n % 40, '555-02' || n
    from generate_series(1, ${ROWS[table]}) n`;

const price = 'round((3 + random() * 300)::numeric, 2)';

/** Most orders have up to four lines and some have many, which makes six on average. */
const LINES_OF_ORDER =
  'case when n % 20 < 12 then 1 + n % 4 when n % 20 < 16 then 8 when n % 20 < 19 then 14 else 21 end';

export const SCHEMA = `
  select setseed(0.25);
  ${firms('customers')};
  ${firms('suppliers')};
  create table products (
    id serial primary key, name text not null, pack text not null, price float8 not null, stock integer not null,
    ordered integer not null, supplier_id integer not null references suppliers
  );
  insert into products
    select n, case when n % 250 < 40 then 'brand' || chr(97 + n % ${BRANDS}) else 'plain' end || 'x' || n % 97 || ' tea',
      '12 tins', ${price}, n % 125, n % 7 * 10, 1 + n % ${ROWS.suppliers}
    from generate_series(1, ${ROWS.products}) n;
  create table orders (
    id serial primary key, ordered_on date not null, shipped_on date, freight float8 not null, ship_name text not null,
    ship_city text not null, ship_country text not null, customer_id integer not null references customers
  );
  insert into orders
    select n, date '2022-01-01' + n % 900, date '2022-01-06' + n % 900, ${price}, 'Depot ' || n, 'Town ' || n % 300,
      'Land ' || n % 40, 1 + n % ${ROWS.customers}
    from generate_series(1, ${ROWS.orders}) n;
  create table lines (
    id serial primary key, price float8 not null, quantity integer not null, discount float8 not null,
    order_id integer not null, product_id integer not null
  );
  insert into lines (price, quantity, discount, order_id, product_id)
    select ${price}, 1 + floor(random() * 130), line % 4 * 0.05, n, 1 + floor(random() * ${ROWS.products})
    from generate_series(1, ${ROWS.orders}) n, generate_series(1, ${LINES_OF_ORDER}) line;
  create index on lines (order_id);
  create index on lines (product_id);
  create index on products (supplier_id);
  create index on products using gin (to_tsvector('english', name))`;
