// Bulk loading, relations, aggregates, pages, fragments and a CSV export. Needs DATABASE_URL.
import SQL, { sql } from 'pgrecord';

class Shop extends SQL.Record {
  static table = 'shops';
  static fields = { id: { type: SQL.type.serial, primaryKey: true }, name: { type: SQL.type.text } };
  static relations = { sales: SQL.hasMany(() => Sale, 'shopId') };
}

class Sale extends SQL.Record {
  static table = 'sales';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    shopId: { type: SQL.type.integer },
    amount: { type: SQL.type.numeric, nullable: false },
  };
}

function* salesOf(shops) {
  for (let n = 1; n <= 10_000; n++) yield { shopId: shops[n % shops.length].id, amount: `${n}.10` };
}

async function report() {
  await SQL.query(`CREATE TEMP TABLE shops (id serial PRIMARY KEY, name text UNIQUE) ON COMMIT DROP;
    CREATE TEMP TABLE sales (id serial PRIMARY KEY, shop_id int REFERENCES shops, amount numeric NOT NULL) ON COMMIT DROP`);
  const shops = await Shop.insertMany([{ name: 'north' }, { name: 'south' }], {
    onConflict: { target: 'name', update: ['name'] },
  });
  console.log('copied', await Sale.copyFrom(salesOf(shops)));

  const best = { orderBy: ['amount', SQL.sort.desc], limit: 2, returns: 'amount' };
  for (const shop of await Shop.find({ sales: SQL.some() }, { include: { sales: best } }))
    console.log(shop.name, ...shop.sales);

  const [{ total }] = await Sale.aggregate({}, { select: { total: SQL.sum('amount') } });
  console.log('total', total);

  let [pages, after] = [0, null];
  do {
    ({ next: after } = await Sale.paginate({}, { orderBy: 'amount', limit: 3000, after }));
    pages++;
  } while (after);
  console.log('pages', pages);

  const above = (amount) => sql`amount > ${amount}`;
  console.log(await SQL.oneRow(sql`SELECT count(*)::int AS large_sales FROM sales WHERE ${above(9000)}`));

  await SQL.copyTo('COPY shops TO STDOUT (FORMAT csv, HEADER)', process.stdout);
}

SQL.connect();
await SQL.transaction(report).finally(SQL.end);
