// The orders that cursors.json has a cursor for. Run as a program, it prints that file.
import SQL from 'pgrecord';
import { Member } from './models/index.js';

export const orders = [
  'id',
  'joinedAt',
  ['age', SQL.sort.desc],
  [['name', SQL.sort.asc, SQL.sort.nullsFirst], 'email'],
] as const;

if (process.argv[2] === 'print') {
  SQL.connect();
  const pages = await Promise.all(orders.map((orderBy) => Member.paginate({}, { orderBy, limit: 1 })));
  console.log(
    JSON.stringify(
      pages.map(({ next }) => next),
      null,
      2,
    ),
  );
  await SQL.end();
}
