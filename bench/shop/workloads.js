import { BRANDS, PAGE_SIZE, ROWS } from './tables.js';

const CALLERS = 32;

const key = (table) => (n) => 1 + (n % ROWS[table]);
const offset = (pages) => (n) => (n % pages) * PAGE_SIZE;
const search = (n) => `brand${String.fromCharCode(97 + (n % BRANDS))}x:*`;

/** `share` is how often a request comes in the mix, and `argument` makes its argument of any whole number. */
const REQUESTS = {
  customer: { label: 'a row by key', share: 20, argument: key('customers'), size: 500 },
  supplier: { share: 30, argument: key('suppliers') },
  product: { label: 'a product with its supplier', share: 105, argument: key('products'), size: 500 },
  totals: { label: 'an order with three totals', share: 100, argument: key('orders'), size: 500 },
  order: { label: 'an order with lines and products', share: 100, argument: key('orders'), size: 400 },
  search: { label: '40 rows by a search', share: 55, argument: search, size: 200 },
  list: { label: 'a page of 50', share: 7, argument: offset(200), size: 200 },
  report: { label: 'a page of 50 orders with totals', share: 10, argument: offset(16), size: 80 },
};

/** Adds up the keys, counts and cents in a reply, at every depth. */
function checksumOf(reply) {
  if (reply === undefined) return 0;
  if (Array.isArray(reply)) return reply.reduce((sum, row) => sum + checksumOf(row), 0);
  const { id, count = 0, quantity = 0, price = 0, total = 0, supplier, lines, product } = reply;
  const own = id + count + quantity + Math.round((price + total) * 100);
  return own + checksumOf(supplier) + checksumOf(lines) + checksumOf(product);
}

/** Gives a `run` that answers the calls as a server would, so many at a time. */
const serve = (callers) => async (db, calls) => {
  const queue = calls.values();
  let sum = 0;
  async function caller() {
    for (const [request, argument] of queue) {
      const reply = await db[request](argument);
      JSON.stringify(reply);
      sum += checksumOf(reply);
    }
  }
  await Promise.all(Array.from({ length: callers }, caller));
  return sum;
};

/** Gives an `input` that draws its requests from `deck`. The primes scatter both them and their arguments. */
const callsFrom = (deck) => (size) =>
  Array.from({ length: size }, (_, n) => {
    const request = deck[(n * 151) % deck.length];
    return [request, REQUESTS[request].argument(n * 7919)];
  });

const alone = Object.entries(REQUESTS)
  .filter(([, { label }]) => label)
  .map(([name, { label, size }]) => ({ name: `shop-${name}`, label, size, input: callsFrom([name]), run: serve(1) }));

const mix = {
  name: 'shop-mix',
  label: `the mix, ${CALLERS} callers`,
  size: 2000,
  input: callsFrom(Object.entries(REQUESTS).flatMap(([name, { share }]) => new Array(share).fill(name))),
  run: serve(CALLERS),
};

// The mix comes last, when the code for each of its requests has been optimized, as in a server that has been running.
export const workloads = [...alone, mix].map((workload) => ({ ...workload, rounds: 13 }));

export const repeats = {
  delayed: { 'shop-order': 30, 'shop-mix': 1000 },
  unprepared: { 'shop-mix': 2000 },
  pooled: { 'shop-mix': 2000 },
};
