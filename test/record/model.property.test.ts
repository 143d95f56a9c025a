// Random work on records, beside a plain model of the table and of each record.
import fc from 'fast-check';
import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { recordClass } from '../support/club.js';
import { statementsOf, useDatabase } from '../support/database.js';
import { salted } from '../support/salted.js';

useDatabase(`CREATE TABLE things (id int PRIMARY KEY, name text, secret text, n int, big bigint, amount numeric, ratio float8,
  flag boolean, day date, at timestamptz, bytes bytea, tags text[], doc jsonb, ordered json, sealed text)`);

// For each field: its declaration, its value for a small number, and how to give a value that number in place.
const kinds = {
  name: [{ type: 'text' }, (n) => `"${n}\\`],
  secret: [{ type: 'text' }, String],
  n: [{ type: 'integer' }, (n) => n],
  big: [{ type: 'bigint', as: 'bigint' }, (n) => 2n ** 60n + BigInt(n)],
  amount: [{ type: 'numeric' }, (n) => `${n}.50`],
  ratio: [{ type: 'double' }, (n) => n / 3],
  flag: [{ type: 'boolean' }, (n) => n > 0],
  day: [{ type: 'date' }, (n) => `2024-01-0${n + 1}`],
  at: [{ type: 'timestamptz' }, (n) => new Date(n), (date, n) => date.setTime(n)],
  bytes: [{ type: 'bytea' }, (n) => Buffer.from([n]), (bytes, n) => (bytes[0] = n)],
  tags: [{ type: 'text', array: true }, (n) => [`${n}`, null], (tags, n) => (tags[0] = `${n}`)],
  doc: [{ type: 'jsonb' }, (n) => ({ in: { n } }), (doc, n) => (doc.in.n = n)],
  ordered: [{ type: 'json' }, (n) => [{ n }], (doc, n) => (doc[0].n = n)],
  sealed: [{ type: 'text', codec: salted() }, (n) => ({ n }), (value, n) => (value.n = n)],
};
const keys = Object.keys(kinds);
const valueOf = (key, n) => (n === null || n === undefined ? n : kinds[key][1](n));
/** Models hold a number, or null, for each field that is set; flags have only two values. */
const normal = (key, n) => (key === 'flag' && n ? 1 : n);
const valuesOf = (row) => Object.fromEntries(keys.map((key) => [key, valueOf(key, row[key])]));
const filled = (n) => Object.fromEntries(keys.map((key) => [key, normal(key, n)]));

const fields = {
  id: { type: 'integer', primaryKey: true },
  ...Object.fromEntries(keys.map((key) => [key, kinds[key][0]])),
};
class Thing extends recordClass('things', fields, { privateFields: ['secret'] }) {
  constructor(...args) {
    super(...args);
    this.name ??= 'from the constructor';
  }
}

const [id, slot, key] = [fc.constantFrom(1, 2), fc.nat(1), fc.constantFrom(...keys)];
const n = fc.option(fc.nat(2), { freq: 6 });
const step = (kind, more) => fc.record({ kind: fc.constant(kind), ...more });
const { script } = fc.letrec((tie) => ({
  script: fc.array(tie('step'), { minLength: 2, maxLength: 14, size: 'max' }),
  step: fc.oneof(
    { maxDepth: 2 },
    { weight: 4, arbitrary: step('edit', { slot, key, n, inPlace: fc.boolean() }) },
    { weight: 4, arbitrary: step('save', { slot }) },
    step('find', { slot, id, returns: fc.option(fc.subarray(keys, { minLength: 1 }), { freq: 2 }) }),
    step('load', { slot }),
    step('delete', { slot }),
    step('upsert', { slot, key }),
    step('second writer', { id, key, n }),
    step('block', { steps: tie('script'), commits: fc.boolean() }),
  ),
}));

/** `held[slot]` is a record with its model: `shown` is what it should hold, and `stored` what it knows of its row. */
async function play(steps, state) {
  const { table, held } = state;
  for (const step of steps) {
    const it = held[step.slot];
    const row = table[it?.id];
    if (step.kind === 'find' && table[step.id]) {
      const record = await Thing.findByPk(step.id, { output: 'record', returns: step.returns ?? undefined });
      const shown = Object.fromEntries((step.returns ?? keys).map((key) => [key, table[step.id][key]]));
      held[step.slot] = { id: step.id, record, shown, stored: { ...shown } };
    } else if (step.kind === 'edit') {
      const edit = step.inPlace && step.n !== null && it.record[step.key] && kinds[step.key][2];
      if (edit) edit(it.record[step.key], step.n);
      else it.record[step.key] = valueOf(step.key, step.n);
      it.shown[step.key] = normal(step.key, step.n);
    } else if (step.kind === 'save') {
      await save(it, table, state);
    } else if (step.kind === 'load' && it.stored) {
      expect(await it.record.load()).toBe(row !== undefined);
      if (row)
        take(
          it,
          row,
          state,
          state.undo.some((undo) => undo.has(it)),
        );
    } else if (step.kind === 'delete' && it.stored) {
      expect(await it.record.delete()).toBe(row !== undefined);
      if (row) [, it.stored, table[it.id]] = [remember(it, state), undefined, undefined];
    } else if (step.kind === 'upsert' && step.key in it.shown) {
      await Thing.insertMany([it.record], { onConflict: { update: [step.key] } });
      table[it.id] = row ? { ...row, [step.key]: it.shown[step.key] } : { ...filled(null), ...it.shown };
    } else if (step.kind === 'second writer' && table[step.id]) {
      await (await Thing.findByPk(step.id)).set(step.key, valueOf(step.key, step.n)).save();
      table[step.id] = { ...table[step.id], [step.key]: normal(step.key, step.n) };
    } else if (step.kind === 'block') {
      await block(step, state);
    }
    const rows = await Thing.find({}, { returns: ['id', ...keys] });
    expect(rows).toEqual([1, 2].flatMap((id) => (table[id] ? { id, ...valuesOf(table[id]) } : [])));
    for (const { id, record, shown, stored } of held) {
      expect([record.data({ includePrivate: true }), record.isLoaded]).toEqual([{ id, ...valuesOf(shown) }, !!stored]);
    }
  }
}

/** Notes, for a rollback, what the record knew before the innermost block. */
function remember(it, { undo }) {
  if (undo.length > 0 && !undo.at(-1).has(it)) undo.at(-1).set(it, { stored: it.stored, taken: [] });
  return undo.at(-1)?.get(it);
}

function take(it, row, state, undoable) {
  if (undoable) remember(it, state)?.taken.push({ before: it.shown, after: row });
  [it.shown, it.stored] = [{ ...row }, { ...row }];
}

async function save(it, table, state) {
  const dirty = keys.filter((key) => it.shown[key] !== it.stored?.[key]);
  let outcome;
  // In a savepoint, since inserting a key that is taken would spoil the transaction.
  const attempt = !it.stored && table[it.id] ? SQL.transaction : (run) => run();
  const texts = await statementsOf(
    async () => (outcome = await attempt(() => it.record.save()).catch((error) => error.name)),
  );
  const set = texts.find((text) => text.startsWith('UPDATE'))?.split(' WHERE ')[0] ?? '';
  expect(keys.filter((key) => set.includes(`"${key}" =`))).toEqual(it.stored ? dirty : []);
  if (it.stored && dirty.length === 0) return expect(outcome).toBe(false);
  if (!it.stored !== !table[it.id])
    return expect(outcome).toBe(it.stored ? 'StaleRecordError' : 'UniqueViolationError');
  expect(outcome).toBe(true);
  table[it.id] = { ...(table[it.id] ?? filled(null)), ...Object.fromEntries(dirty.map((key) => [key, it.shown[key]])) };
  take(it, table[it.id], state, true);
}

async function block({ steps, commits }, state) {
  const before = { ...state.table };
  const rollback = new Error('roll back');
  state.undo.push(new Map());
  await SQL.transaction(async () => {
    await play(steps, state);
    if (!commits) throw rollback;
  }).catch((error) => {
    if (error !== rollback) throw error;
  });
  for (const [it, { stored, taken }] of state.undo.pop()) {
    if (commits) {
      const outer = state.undo.at(-1);
      outer?.set(it, {
        stored: outer.has(it) ? outer.get(it).stored : stored,
        taken: [...(outer.get(it)?.taken ?? []), ...taken],
      });
      continue;
    }
    it.stored = stored;
    for (const key of keys) {
      // What came from the server goes, and the caller's edits stay.
      const changes = taken.filter(({ before, after }) => before[key] !== after[key]);
      for (const { before, after } of changes.toReversed()) {
        if (it.shown[key] !== after[key]) break;
        if (key in before) it.shown[key] = before[key];
        else delete it.shown[key];
      }
    }
  }
  if (!commits) Object.assign(state.table, before);
}

test('records and their table follow a plain model, and no untouched column is written (seeded)', async () => {
  const follows = fc.asyncProperty(script, async (steps) => {
    await Thing.deleteWhere(SQL.everyRow);
    const records = await Thing.insertMany([1, 2].map((id) => ({ id, ...valuesOf(filled(0)) })));
    const held = [records[0], await Thing.findByPk(1)].map((record) => ({
      id: 1,
      record,
      shown: filled(0),
      stored: filled(0),
    }));
    await play(steps, { table: { 1: filled(0), 2: filled(0) }, held, undo: [] });
  });
  await fc.assert(follows, { seed: 12, numRuns: Number(process.env.RUNS ?? 150) });
});
