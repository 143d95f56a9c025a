// Writing a many-to-many relation.
import SQL from 'pgrecord';
import { Label, Ticket } from './models/index.js';
import { failure, ids, refusedFields, same, stored } from './support.js';
import { inOrg } from './tenant.js';

const linksOf = async (id: number) =>
  Object.fromEntries(await stored(`SELECT label_id, source FROM ticket_labels WHERE ticket_id = ${id}`));

export async function linking() {
  const ticket = await Ticket.findByPkOrThrow(1, { include: { labels: true, warmLabels: true } });
  const labels = Ticket.related(ticket, 'labels');

  // The link to label 4, which its scope hides, stays throughout.
  await labels.add([2, await Label.findByPkOrThrow(3), 3]);
  same(await linksOf(1), { 1: 'manual', 2: 'rule', 3: 'manual', 4: 'manual' });
  same(ids(ticket.labels), [1, 2, 3]);
  await labels.add([1, 5], { link: { source: 'import' } });
  same(await linksOf(1), { 1: 'import', 2: 'rule', 3: 'manual', 4: 'manual', 5: 'import' });
  await labels.remove([1, 4]);
  await labels.remove(1);
  same([ids(ticket.labels), ids(ticket.warmLabels)], [[2, 3, 5], [2]]);
  await labels.set([2, 1]);
  same(await linksOf(1), { 1: 'manual', 2: 'rule', 4: 'manual' });
  await labels.set([2, 3], { link: { source: 'bulk' } });
  same(await linksOf(1), { 2: 'bulk', 3: 'bulk', 4: 'manual' });

  // The relation's own condition hides label 3.
  await Ticket.related(ticket, 'warmLabels').set([1]);
  await failure(SQL.RecordNotFoundError, () => Ticket.related(ticket, 'warmLabels').add(5));
  await failure(SQL.RecordNotFoundError, () => labels.add(4));
  await failure(SQL.RecordNotFoundError, () => labels.set([2, 99]));
  same(await refusedFields(() => labels.create({ name: 'spam' })), ['name']);
  same(await linksOf(1), { 1: 'manual', 3: 'bulk', 4: 'manual' });

  await labels.set([]);
  const created = await labels.create({ name: 'Audio' }, { link: { source: 'new' } });
  same(await linksOf(1), { 4: 'manual', [created.id]: 'new' });
  same(ids(ticket.labels), [created.id]);
  same(await linksOf(2), { 1: 'rule' });

  // From the other side, one tenant cannot unlink the tickets of another.
  const bug = await Label.findByPkOrThrow(1);
  await inOrg(2, () => Label.related(bug, 'tickets').set([]));
  same((await stored('SELECT ticket_id FROM ticket_labels WHERE label_id = 1 ORDER BY 1')).flat(), [2, 5]);

  // Of calls that race, one wins whole.
  const copies = await Promise.all([4, 4, 4].map((id) => Ticket.findByPkOrThrow(id)));
  const lists = [
    [1, 2],
    [2, 3],
    [3, 5],
  ];
  await Promise.all(copies.map((copy, i) => Ticket.related(copy, 'labels').set(lists[i])));
  same(lists.map(String).includes(String(Object.keys(await linksOf(4)))), true);
}
