// What a request costs to read has to grow with its length, and no faster. This counts memory, and not time.
import { Session } from 'node:inspector/promises';
import fc from 'fast-check';
import SQL from 'pgrecord';
import { createFilter, createInput, FilterError } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { range } from '../support/async.js';
import { idField, recordClass } from '../support/club.js';

const fields = { id: idField, name: { type: 'text' }, prefs: { type: 'jsonb' }, parentId: { type: 'integer' } };
const Node = recordClass('nodes', fields);
Node.relations = { loans: SQL.hasMany(() => Node, 'parentId') };
const rules = (depth) => ({
  fields: ['id', 'name', 'prefs'],
  select: ['id', 'name'],
  sort: ['name'],
  relations: depth > 0 ? { loans: { ...rules(depth - 1), include: true } } : {},
});
const more = { functions: ['upper', 'cond'], aggregates: { groupBy: ['name'], count: ['*'] } };
const filters = ['error', 'ignore'].map((unknown) => createFilter(Node, { ...rules(3), ...more, unknown }));
const input = createInput(Node, { fields: ['name', 'prefs'], partial: true });

/** All that `work` allocates, whether or not it is kept. */
async function bytesAllocatedBy(work) {
  const session = new Session();
  session.connect();
  const collected = { includeObjectsCollectedByMajorGC: true, includeObjectsCollectedByMinorGC: true };
  await session.post('HeapProfiler.startSampling', { samplingInterval: 262_144, ...collected });
  work();
  const { profile } = await session.post('HeapProfiler.stopSampling');
  session.disconnect();
  const total = ({ selfSize, children }) => children.reduce((sum, child) => sum + total(child), selfSize);
  return total(profile.head);
}

function readEverywhere(part, key, value) {
  const json = { [part]: { [key]: value } };
  const readers = filters.flatMap((filter) => [
    () => filter.fromQuery(`${part}[${key}]=${value}`).getSql(),
    () => filter.fromQuery(`${key}=${value}`).getSql(),
    () => filter.fromQuery(`${part}=${key},${value}`).getSql(),
    () => filter.fromJson(json).getSql(),
    () => filter.aggregateFromJson(json),
  ]);
  for (const read of [...readers, () => input.parse({ prefs: json, [key]: value })]) {
    try {
      read();
    } catch (error) {
      if (!(error instanceof FilterError || error instanceof SQL.ValidationError)) throw error;
    }
  }
}

const MOST_BYTES = 100e6;
const numbers = (length, before = '') =>
  range(length, (i) => before + i)
    .join()
    .slice(0, length);

test('a long name over many short ones is refused', async () => {
  const [key, value] = [`loans.${'.'.repeat(32_000)}`, numbers(32_000)];
  for (const filter of filters) expect(() => filter.fromQuery(`select[${key}]=${value}`)).toThrow(FilterError);
  expect(await bytesAllocatedBy(() => readEverywhere('select', key, value))).toBeLessThan(MOST_BYTES);
});

test('no request of repeated pieces takes much memory (seeded)', async () => {
  const piece = fc.constantFrom(
    '.',
    'loans.',
    'a',
    'a.',
    ',',
    '][',
    '][loans',
    '][0',
    '[]',
    '-',
    '&name[in]=',
    '&select[loans]=',
    '\\',
  );
  const start = fc.constantFrom('', 'loans', 'loans.', 'prefs.', 'name][in', 'loans][some][name', '0][name][like');
  const length = fc.constantFrom(10, 900, 4000, 32_000);
  const text = fc.tuple(start, piece, length).map(([first, rest, size]) => first + ''.padEnd(size, rest));
  const list = fc.tuple(length, fc.constantFrom('', 'loans.', '-')).map(([size, before]) => numbers(size, before));
  const part = fc.constantFrom('select', 'include', 'sort', 'where', 'or', 'groupBy');
  const isCheap = fc.asyncProperty(part, text, fc.oneof(text, list), async (...request) => {
    expect(await bytesAllocatedBy(() => readEverywhere(...request))).toBeLessThan(MOST_BYTES);
  });
  await fc.assert(isCheap, { seed: 27, numRuns: 100 });
});
