// Runs random sequences of writes, and compares each result and the stored rows with the model.
import fc from 'fast-check';
import SQL from 'pgrecord';
import { expect } from 'vitest';
import { callsOf, Refused } from './calls.js';
import { classesOf, seededRows } from './tables.js';

/** A step is a call, or a transaction: of steps in turn, or of calls that start together. */
function stepsOf(call) {
  const list = (of) => fc.array(of, { minLength: 2, maxLength: 4 });
  const { step } = fc.letrec((tie) => ({
    step: fc.oneof(
      { maxDepth: 2 },
      { weight: 3, arbitrary: call },
      fc.record({ inTurn: list(tie('step')), commits: fc.boolean() }),
      fc.record({ together: list(call), commits: fc.constant(true) }),
    ),
  }));
  return fc.array(step, { minLength: 3, maxLength: 8 });
}

/** A conflict, a repeated target, a missing parent, or a stored row that the call cannot reach. */
const isRefusal = (error) =>
  error instanceof SQL.StaleRecordError || ['23505', '21000', '23503', '42501'].includes(error.code);

class Run {
  serial = 0;

  constructor(Item, kind) {
    Object.assign(this, { Item, kind, model: { items: seededRows(kind), notes: [], links: [] } });
  }

  /** Starts the calls together, and throws `Refused` after the first that fails as it should. */
  async calls(calls) {
    const item = this.model.items.findLast(this.kind.sees);
    const own = calls.filter(({ needsRecord }) => item || !needsRecord);
    const records = await Promise.all(own.map(({ needsRecord }) => needsRecord && this.Item.findOne({ id: item.id })));
    const first = (this.serial += own.length) - own.length + 1;
    const settled = await Promise.allSettled(own.map((call, i) => call.run(first + i, records[i])));
    for (const [i, { name, apply }] of own.entries()) {
      const { value, reason } = settled[i];
      let wanted;
      try {
        wanted = apply(this.model, first + i, item);
      } catch (error) {
        if (error instanceof Refused)
          expect([name, isRefusal(reason ?? {}) || (reason ?? value)]).toEqual([name, true]);
        throw error;
      }
      expect({ name, value, reason }).toEqual({ name, value: wanted });
    }
  }

  /** A call that fails ends the transaction that it is in, as it would in an application. */
  async step(step, isInTransaction) {
    const before = structuredClone(this.model);
    try {
      if (step.run) return await this.calls([step]);
      await SQL.transaction(async () => {
        if (step.together) await this.calls(step.together);
        for (const inner of step.inTurn ?? []) await this.step(inner, true);
        if (!step.commits) throw new Refused();
      });
    } catch (error) {
      if (!(error instanceof Refused) || (step.run && isInTransaction)) throw error;
      this.model = before;
    }
  }
}

async function storedRows(db) {
  const rowsOf = async (text) => (await db.pool.query(text)).rows;
  return {
    items: await rowsOf('SELECT id, tenant, slug, n, draft FROM items ORDER BY id'),
    notes: (await rowsOf('SELECT item_id, id FROM notes')).map(Object.values).sort(),
    links: (await rowsOf('SELECT item_id, label_id FROM links')).map(Object.values).sort(),
  };
}

/** The database has the tables of `kind`. */
export async function checkWrites(db, kind, role, seed) {
  const pool = db.newPool(kind.grant && { options: `-c role=${role}` });
  const classes = classesOf(kind);
  const property = fc.asyncProperty(stepsOf(callsOf(kind, classes)), async (steps) => {
    const run = new Run(classes.Item, kind);
    const seeds = run.model.items.map(({ id, tenant, slug }) => `(${id}, ${tenant}, '${slug}', 1, false)`);
    await db.pool.query(
      `DELETE FROM notes; DELETE FROM items; INSERT INTO items (id, tenant, slug, n, draft) VALUES ${seeds}`,
    );
    for (const step of steps) {
      await SQL.withPool(pool, () => run.step(step, false));
      const { items, notes, links } = run.model;
      expect(await storedRows(db)).toEqual({
        items: items.toSorted((a, b) => a.id - b.id),
        notes: notes.toSorted(),
        links: links.toSorted(),
      });
    }
  });
  await fc.assert(property, { seed, numRuns: 30, endOnFailure: true });
}
