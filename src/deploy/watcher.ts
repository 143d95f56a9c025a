// Runs the statements of new migrations, and notes what each would do to traffic and to the running code.
import fs from 'node:fs';
import type pg from 'pg';
import { query } from '../connection/raw.js';
import { serverErrorIn } from '../connection/transaction/transact.js';
import type { Misfit } from '../generator/check/fit.js';
import { REFUSED_IN_TRANSACTION } from '../migrate/migrations/migrate.js';
import type { Work } from '../migrate/migrations/migration-files.js';
import { runStatement } from '../migrate/sql-files/run-statement.js';
import { ALLOW } from '../migrate/sql-files/statement.js';
import { isConcurrent, wordsOf } from '../migrate/sql-files/transaction-control.js';
import { TRANSACTION_CONTROL } from '../sql/statements.js';
import { blockingLock, type Effect, effectOn, PLAIN_PLANS, readStates, type TableState } from './locks.js';
import { FOR_MODULE, remedyForLock, remedyForMisfit } from './remedies.js';
import type { RunningCode } from './running-code.js';

export interface Finding {
  readonly file: string;
  /** Null for a module. */
  readonly line: number | null;
  readonly kind: 'lock' | 'classes';
  readonly problem: string;
  readonly remedy: string;
}

/** A statement, or a whole module. */
interface Unit {
  readonly file: string;
  readonly line: number | null;
  /** In upper case and without comments. Empty for a module. */
  readonly words: string;
  readonly isAllowed: boolean;
  run(): Promise<unknown>;
}

const DOES: { readonly [E in Effect]: string } = {
  rewrites: 'rewrites',
  indexes: 'builds an index on',
  scans: 'scans',
};

function listOf(tables: readonly TableState[]): string {
  const names = tables.map(({ name }) => name);
  return new Intl.ListFormat('en').format(
    names.length > 4 ? [...names.slice(0, 3), `${names.length - 3} more tables`] : names,
  );
}

export class Watcher {
  readonly findings: Finding[] = [];
  /** How far the check went, and what it cannot judge. */
  readonly notes: string[] = [];
  /** How many findings a line `-- pgrecord: allow` has accepted. */
  allowed = 0;
  /** For each table that the open transaction has locked against writes, the line that did so. */
  private readonly lockedAt = new Map<string, number | null>();
  /** The misfits that have been reported, or were there from the start. */
  private readonly known: Set<string>;
  /** Those that the open transaction has caused. The running code sees only the ones that last until it commits. */
  private uncommitted = new Map<string, [Misfit, Unit]>();

  /** @param existing The OIDs of the tables that may have rows and traffic. */
  constructor(
    private readonly conn: pg.PoolClient,
    private existing: readonly string[],
    private readonly code: RunningCode,
    atStart: readonly Misfit[],
  ) {
    this.known = new Set(atStart.map(({ text }) => text));
  }

  /** The work, with a step that watches what it does. */
  around(work: Work): Work {
    const step: Work['step'] = async (conn, signal) => {
      await query(PLAIN_PLANS, [], { conn });
      await (work.statements.length > 0 ? this.watchStatements(work, signal) : this.watchModule(work, signal));
      this.noteCommit();
    };
    return work.step ? { ...work, step } : work;
  }

  private async watchModule({ path: file, step, inTransaction }: Work, signal: AbortSignal | undefined): Promise<void> {
    const run = (): Promise<void> => step!(this.conn, signal);
    if (/\.sql$/i.test(file)) return await run();
    await this.watch(
      { file, line: null, words: '', isAllowed: ALLOW.test(fs.readFileSync(file, 'utf8')), run },
      inTransaction,
    );
    const limit = inTransaction
      ? 'was watched as a whole'
      : 'has no transaction, so its locks and scans were not seen, only its rewrites and its effect on the classes';
    this.notes.push(
      `${file}: this module ${limit}. It ran on empty tables, so what it does for each row was not seen.`,
    );
  }

  private async watchStatements({ path: file, statements }: Work, signal: AbortSignal | undefined): Promise<void> {
    const { conn } = this;
    for (const statement of statements) {
      const { text, line, data, opening, isAllowed = false } = statement;
      const run = (): Promise<unknown> => runStatement(conn, { text }, { file, line, data }, signal);
      const unit = { file, line, words: wordsOf(statement), isAllowed, run };
      // Some of these have to come before any query of their transaction.
      if (TRANSACTION_CONTROL.test(opening) || /^(?:SET|RESET) (?!CONSTRAINTS)/.test(opening)) await run();
      else if (conn.getTransactionStatus() !== 'I') await this.watch(unit, true);
      else if (isConcurrent(statement)) await this.watch(unit, false);
      else await this.watchInOwnTransaction(unit);
      if (/^(?:ROLLBACK|ABORT) /.test(opening)) {
        this.code.forgetTables();
        await this.readMisfits(unit);
      }
      if (conn.getTransactionStatus() === 'I' || /^(?:COMMIT|END) /.test(opening)) this.noteCommit();
    }
  }

  /** Locks end with their transaction, so a statement that has none gets one, if the server lets it. */
  private async watchInOwnTransaction(unit: Unit): Promise<void> {
    const { conn } = this;
    await query('BEGIN', [], { conn });
    try {
      await this.watch(unit, true);
      await query('COMMIT', [], { conn });
    } catch (error) {
      if (!REFUSED_IN_TRANSACTION.includes(serverErrorIn(error)?.code)) throw error;
      await query('ROLLBACK', [], { conn });
      await this.watch(unit, false);
      this.notes.push(
        `${unit.file}:${unit.line}: this cannot run in a transaction, so its locks and scans were not seen, only its rewrites and its effect on the classes.`,
      );
    }
  }

  private async watch(unit: Unit, isInTransaction: boolean): Promise<void> {
    const { conn } = this;
    const before = new Map((await readStates(conn, this.existing)).map((state) => [state.oid, state]));
    await unit.run();
    const after = await readStates(conn, this.existing);
    const effects = new Map(after.map((state) => [state, effectOn(before.get(state.oid)!, state, isInTransaction)]));
    // TRUNCATE makes a new file without reading the old one, and leaves no rows for later statements to read.
    const isEmptied = (state: TableState): boolean =>
      unit.words.startsWith('TRUNCATE ') && effects.get(state) !== undefined;
    this.existing = after.flatMap((state) => (isEmptied(state) ? [] : state.oid));
    const affected = (effect: Effect): TableState[] =>
      after.filter((state) => effects.get(state) === effect && !isEmptied(state));
    this.judge(unit, affected, after.filter(blockingLock), isInTransaction);
    await this.readMisfits(unit);
  }

  private async readMisfits(unit: Unit): Promise<void> {
    const misfits = (await this.code.misfits(this.conn)).filter(({ text }) => !this.known.has(text));
    this.uncommitted = new Map(
      misfits.map((misfit) => [misfit.text, this.uncommitted.get(misfit.text) ?? [misfit, unit]]),
    );
  }

  private judge(
    unit: Unit,
    affected: (effect: Effect) => TableState[],
    locked: TableState[],
    isInTransaction: boolean,
  ): void {
    const earlier = locked.filter(({ oid }) => this.lockedAt.has(oid));
    for (const { oid } of locked) if (!this.lockedAt.has(oid)) this.lockedAt.set(oid, unit.line);
    const effect = (['rewrites', 'indexes', 'scans'] as const).find((one) => affected(one).length > 0);
    const note = (text: string): void => {
      if (/^(?:UPDATE|DELETE) /.test(unit.words) && !unit.isAllowed)
        this.notes.push(`${unit.file}:${unit.line}: ${text}`);
    };
    if (!effect && earlier.length > 0)
      note(
        `this runs under a lock on ${listOf(earlier)}. If it changes more than a few rows, move it to a later migration.`,
      );
    if (!effect) return;
    const tables = affected(effect);
    if (locked.length === 0 && isInTransaction)
      return note('this locks each row that it changes until it commits. If those are many, work in batches.');
    const held = tables.some((state) => locked.includes(state))
      ? locked.filter((state) => tables.includes(state))
      : locked;
    const mode = held[0] && blockingLock(held[0]);
    const since = earlier.includes(held[0]) ? `, held since line ${this.lockedAt.get(held[0].oid)},` : '';
    const on = held.length > 0 && !tables.includes(held[0]) ? ` on ${listOf(held)}` : '';
    const lock = `a lock${on}${mode ? ` (${mode})` : ''}${since} keeps ${mode === 'ACCESS EXCLUSIVE' ? 'reads and writes' : 'writes'} out`;
    const situation = {
      isLockEarlier: earlier.length > 0,
      isPartitioned: tables.some(({ isPartition }) => isPartition) && locked.some(({ kind }) => kind === 'p'),
    };
    const remedy = unit.line === null ? FOR_MODULE : remedyForLock(effect, unit.words, situation);
    this.add(unit, 'lock', `This ${DOES[effect]} ${listOf(tables)} while ${lock}.`, remedy);
  }

  private noteCommit(): void {
    for (const [misfit, unit] of this.uncommitted.values()) {
      const remedy = remedyForMisfit(misfit, unit.words);
      if (remedy) this.add(unit, 'classes', `The running code would fail. ${misfit.text}`, remedy);
      this.known.add(misfit.text);
    }
    this.uncommitted.clear();
    this.lockedAt.clear();
  }

  private add({ file, line, isAllowed }: Unit, kind: Finding['kind'], problem: string, remedy: string): void {
    if (isAllowed) this.allowed++;
    else {
      // What the running code would meet is known only at the commit, after the findings of later lines.
      const later = this.findings.findIndex((one) => one.file === file && one.line! > line!);
      this.findings.splice(later < 0 ? Infinity : later, 0, { file, line, kind, problem, remedy });
    }
  }
}
