import { connectPrisma } from '../../harness/connect-prisma.js';
import { PAGE_SIZE } from '../tables.js';

const SUMMARY = { id: true, shipped_on: true, ship_name: true, ship_city: true, ship_country: true };

export function open(url) {
  const db = connectPrisma(url);
  const page = (skip) => ({ orderBy: { id: 'asc' }, take: PAGE_SIZE, skip });

  // Prisma has no sum over a relation, so the totals take a query of their own.
  async function withTotals(which) {
    const orders = await db.order.findMany({ ...which, select: SUMMARY });
    const groups = await db.line.groupBy({
      by: 'order_id',
      where: { order_id: { in: orders.map(({ id }) => id) } },
      _count: true,
      _sum: { quantity: true, price: true },
    });
    const byOrder = new Map(groups.map((group) => [group.order_id, group]));
    return orders.map((order) => {
      const { _count: count, _sum: sum } = byOrder.get(order.id);
      return { ...order, count, quantity: sum.quantity, total: sum.price };
    });
  }

  return {
    customer: (id) => db.customer.findUnique({ where: { id } }),
    supplier: (id) => db.supplier.findUnique({ where: { id } }),
    product: (id) => db.product.findUnique({ where: { id }, include: { supplier: true } }),
    totals: async (id) => (await withTotals({ where: { id } }))[0],
    order: (id) =>
      db.order.findUnique({
        where: { id },
        include: { lines: { orderBy: { id: 'asc' }, include: { product: true } } },
      }),
    search: (term) =>
      db.$queryRaw`select * from products where to_tsvector('english', name) @@ to_tsquery('english', ${term})`,
    list: (offset) => db.customer.findMany(page(offset)),
    report: (offset) => withTotals(page(offset)),
  };
}
