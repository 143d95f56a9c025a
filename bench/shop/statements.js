// The shop's SQL as it would be written by hand.
import { PAGE_SIZE } from './tables.js';

const TOTALS = `select o.id, shipped_on, ship_name, ship_city, ship_country,
    count(l.id)::int as count, sum(quantity)::int as quantity, sum(price) as total
  from orders o left join lines l on order_id = o.id`;
const LINES = `select l.*, to_json(p) as product from lines l join products p on p.id = product_id where order_id = o.id`;

const ONE_ROW = {
  customer: 'select * from customers where id = $1',
  supplier: 'select * from suppliers where id = $1',
  product: `select p.*, to_json(s) as supplier from products p left join suppliers s on s.id = supplier_id where p.id = $1`,
  totals: `${TOTALS} where o.id = $1 group by o.id`,
  order: `select o.*, (select json_agg(line order by line.id) from (${LINES}) line) as lines from orders o where id = $1`,
};
const MANY_ROWS = {
  search: `select * from products where to_tsvector('english', name) @@ to_tsquery('english', $1)`,
  list: `select * from customers order by id limit ${PAGE_SIZE} offset $1`,
  report: `${TOTALS} group by o.id order by o.id limit ${PAGE_SIZE} offset $1`,
};

/** @param prepare Takes the name and text of a statement, and gives a function from its value to its rows. */
export function byHand(prepare) {
  const requests = {};
  for (const [name, text] of Object.entries(MANY_ROWS)) requests[name] = prepare(name, text);
  for (const [name, text] of Object.entries(ONE_ROW)) {
    const rowsFor = prepare(name, text);
    requests[name] = async (id) => (await rowsFor(id))[0];
  }
  return requests;
}
