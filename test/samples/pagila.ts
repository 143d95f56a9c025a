import assert from 'node:assert/strict';
import SQL from 'pgrecord';
import { Customer, Film, Payment, Rental } from './pagila/index.js';

SQL.connect();

const film = await Film.findOneOrThrow({ title: 'ACADEMY DINOSAUR' });
film.rating = 'PG-13';
film.specialFeatures?.push('Trailers');
await film.save();
assert.deepEqual((await Film.findByPkOrThrow(film.filmId)).data(), film.data());

// Its key holds a timestamp with microseconds.
const payment = await Payment.findOneOrThrow(SQL.everyRow, { orderBy: 'paymentId' });
assert.equal(await payment.set('amount', '9.87').save(), true);

let rentals = 0;
for await (const rental of Rental.find({}, { stream: true })) rentals += Number(rental.isLoaded);
assert.equal(rentals, await Rental.count());

const renaming = SQL.transaction(async () => {
  await film.set('title', 'RENAMED').save();
  throw new RangeError();
});
await assert.rejects(renaming, RangeError);
assert.deepEqual([await Film.exists({ title: 'RENAMED' }), film.isFieldDirty('title')], [false, true]);

const customers = await Customer.find(
  {},
  {
    include: {
      rentals: {
        orderBy: [['rentalDate', SQL.sort.desc], 'rentalId'],
        limit: 3,
        include: { inventory: { include: { film: true } } },
      },
    },
  },
);
const byHand = await SQL.rows(`
  SELECT customer_id AS id, array_agg(title ORDER BY place) AS titles
  FROM (SELECT *, row_number() OVER (PARTITION BY customer_id ORDER BY rental_date DESC, rental_id) AS place FROM rental) r
  JOIN inventory USING (inventory_id) JOIN film USING (film_id)
  WHERE place <= 3 GROUP BY 1 ORDER BY 1`);
assert.deepEqual(
  customers.map(({ customerId, rentals }) => ({
    id: customerId,
    titles: rentals.map(({ inventory }) => inventory.film.title),
  })),
  byHand,
);

await SQL.end();
console.log(`${rentals} rentals stream, and the last three of ${customers.length} customers match hand-written SQL`);
