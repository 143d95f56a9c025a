// Random writes. Each has `run`, which makes the call, and `apply`, which does the same to the model and gives what the
// call should give. The model is `{ items, notes, links }`, and `apply` throws `Refused` where the call should fail.
import fc from 'fast-check';
import { sql } from 'pgrecord';

export class Refused extends Error {}

function refuse() {
  throw new Refused();
}

const shown = ({ id, slug, n }) => ({ id, slug, n });

export function callsOf(kind, { Item, Note }) {
  const fields = sql.fields(Item);
  const { target, targetWhere, sees, keyOf, stored, where = sql`excluded.n > items.n` } = kind;
  const small = fc.integer({ min: 0, max: 3 });
  const slug = fc.constantFrom(...kind.slugs);
  const values = fc.record({ slug, n: small, draft: fc.boolean() });
  /** The row that the call with this serial number writes at a position. */
  const rowOf = (given, serial, i = 0) => ({ ...given, ...kind.given, id: 10 * serial + i, tenant: kind.tenantAt(i) });

  const ON_CONFLICT = {
    fail: undefined,
    ignore: 'ignore',
    keep: { target, targetWhere, keep: true },
    update: { target, targetWhere, update: ['n'] },
    add: { target, targetWhere, update: { n: sql`items.n + excluded.n` } },
    raise: { target, targetWhere, update: ['n'], where },
  };

  /** Gives `[row, isWritten]` for each row that the call returns. */
  function insert({ items }, rows, form) {
    const written = new Set();
    return rows.flatMap(({ id, tenant, slug, n, draft }) => {
      const row = { id, tenant, slug: stored(slug), n, draft };
      const met = keyOf(row) === undefined ? undefined : items.find((other) => keyOf(other) === keyOf(row));
      if (met && form === 'ignore') return [];
      if (met && (form === 'fail' || !sees(met) || (form !== 'keep' && written.has(met)))) refuse();
      if (met && (form === 'keep' || (form === 'raise' && n <= met.n))) return [[met, false]];
      if (met) met.n = form === 'add' ? met.n + n : n;
      else items.push(row);
      written.add(met ?? row);
      return [[met ?? row, true]];
    });
  }

  function remove(model, isGone) {
    const ids = model.items.filter((row) => sees(row) && isGone(row)).map(({ id }) => id);
    model.items = model.items.filter(({ id }) => !ids.includes(id));
    for (const table of ['notes', 'links']) model[table] = model[table].filter(([item]) => !ids.includes(item));
    return ids.length;
  }

  // A suppressed update is not one that the server counts, so it would not notice that a target comes again.
  const isAllowed = (rows) => !kind.isQuiet || new Set(rows.map(({ slug }) => slug)).size === rows.length;
  const storedRow = ({ items }, { id }) => items.find((row) => row.id === id);

  /** `record` is a stored item that was found before the call's group began. */
  return fc.oneof(
    {
      weight: 5,
      arbitrary: fc
        .tuple(
          fc.array(values, { minLength: 1, maxLength: 7 }).filter(isAllowed),
          fc.constantFrom(...Object.keys(ON_CONFLICT)),
          fc.boolean(),
        )
        .map(([list, form, isCounted]) => ({
          name: `insertMany ${form} ${isCounted ? 'counted' : ''} ${JSON.stringify(list)}`,
          async run(serial) {
            const rows = list.map((given, i) => rowOf(given, serial, i));
            const result = await Item.insertMany(rows, {
              onConflict: ON_CONFLICT[form],
              returns: isCounted ? [] : undefined,
            });
            return isCounted ? result : result.map(shown);
          },
          apply(model, serial) {
            const outcomes = insert(
              model,
              list.map((given, i) => rowOf(given, serial, i)),
              form,
            );
            return isCounted
              ? outcomes.filter(([, isWritten]) => isWritten).length
              : outcomes.map(([row]) => shown(row));
          },
        })),
    },
    fc.tuple(values, fc.constantFrom('fail', 'keep', 'update', 'add', 'raise')).map(([given, form]) => ({
      name: `save ${form} ${JSON.stringify(given)}`,
      async run(serial) {
        const record = new Item(rowOf(given, serial));
        return [await record.save({ onConflict: ON_CONFLICT[form] }), shown(record)];
      },
      apply: (model, serial) =>
        insert(model, [rowOf(given, serial)], form).flatMap(([row, isWritten]) => [isWritten, shown(row)]),
    })),
    values.map((given) => ({
      name: `create with relations ${JSON.stringify(given)}`,
      run: async (serial) =>
        shown(await Item.create({ ...rowOf(given, serial), notes: [{ id: serial }], labels: [1, 2] })),
      apply(model, serial) {
        const [[row]] = insert(model, [rowOf(given, serial)], 'fail');
        model.notes.push([row.id, serial]);
        model.links.push([row.id, 1], [row.id, 2]);
        return shown(row);
      },
    })),
    fc.boolean().map((isRelated) => ({
      name: `create a note ${isRelated ? 'through its item' : 'with its item'}`,
      needsRecord: true,
      run: async (id, item) =>
        (await (isRelated ? Item.related(item, 'notes').create({ id }) : Note.create({ id, item }))).id,
      apply(model, id, record) {
        model.notes.push([(storedRow(model, record) ?? refuse()).id, id]);
        return id;
      },
    })),
    fc.constant({
      name: 'delete the notes',
      needsRecord: true,
      run: (_, { id }) => Note.deleteWhere({ itemId: id }),
      apply(model, _, { id }) {
        const { notes } = model;
        model.notes = notes.filter(([item]) => item !== id);
        return notes.length - model.notes.length;
      },
    }),
    fc.tuple(fc.subarray([1, 2, 3]), fc.constantFrom('delete', 'detach', 'keep')).map(([numbers, missing]) => {
      // Keys that the client makes, and that no other item's notes have.
      const idsOf = (item) => numbers.map((number) => 10_000 * number + item.id);
      return {
        name: `set notes ${numbers} ${missing}`,
        needsRecord: true,
        async run(_, item) {
          const list = idsOf(item).map((id) => ({ id }));
          return (await Item.related(item, 'notes').set(list, { missing, by: 'id' })).map(({ id }) => id);
        },
        apply(model, _, record) {
          const [ids, isOwn] = [idsOf(record), ([item]) => item === record.id];
          const added = ids.filter((id) => !model.notes.some((note) => isOwn(note) && note[1] === id));
          if (added.length > 0 && (!storedRow(model, record) || model.notes.some(([, id]) => added.includes(id))))
            refuse();
          const left = missing === 'keep' ? [] : model.notes.filter((note) => isOwn(note) && !ids.includes(note[1]));
          model.notes = [
            ...model.notes.filter((note) => !left.includes(note)),
            ...(missing === 'detach' ? left.map(([, id]) => [null, id]) : []),
            ...added.map((id) => [record.id, id]),
          ];
          return ids;
        },
      };
    }),
    fc.tuple(fc.constantFrom('add', 'remove', 'set'), fc.subarray([1, 2, 3])).map(([change, labels]) => ({
      name: `${change} labels ${labels}`,
      needsRecord: true,
      run: (_, record) => Item.related(record, 'labels')[change](labels),
      apply(model, _, record) {
        const { id } = record;
        const stays = ([item, label]) => item !== id || (change !== 'set' && !labels.includes(label));
        if (change !== 'remove' && labels.length > 0 && !storedRow(model, record)) refuse();
        model.links = [
          ...model.links.filter(stays),
          ...(change === 'remove' ? [] : labels.map((label) => [id, label])),
        ];
      },
    })),
    fc.constant({
      name: 'save a change',
      needsRecord: true,
      run: async (serial, record) => (await record.set({ n: 100 + serial }).save(), shown(record)),
      apply: (model, serial, record) => shown(Object.assign(storedRow(model, record) ?? refuse(), { n: 100 + serial })),
    }),
    fc.constant({
      name: 'delete',
      needsRecord: true,
      run: (_, record) => record.delete(),
      apply: (model, _, { id }) => remove(model, (row) => row.id === id) === 1,
    }),
    small.map((n) => ({
      name: `updateWhere ${n}`,
      run: () => Item.updateWhere({ n }, { n: sql`${fields.n} + 1` }),
      apply: ({ items }) => items.filter((row) => sees(row) && row.n === n).map((row) => row.n++).length,
    })),
    small.map((n) => ({
      name: `deleteWhere ${n}`,
      run: () => Item.deleteWhere({ n }),
      apply: (model) => remove(model, (row) => row.n === n),
    })),
  );
}
