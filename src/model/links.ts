// Writes the link table of a many-to-many relation, inside a transaction.
import type { PlainObject } from '../checks.js';
import { fieldsOf } from '../connection/driver/rows.js';
import type { Db } from '../connection/session/pool.js';
import { resolve } from '../connection/session/route.js';
import { execute } from '../connection/statement/execute.js';
import { StaleRecordError, UniqueViolationError, UsageError } from '../errors.js';
import { rowsExist } from '../record/read/count.js';
import { KEY_POSITION, keyList } from '../record/table/keys.js';
import type { Join, Table } from '../record/table/table.js';
import { deleteWhere } from '../record/write/by-condition.js';
import { insertMany } from '../record/write/insert-many.js';
import { Parameters } from '../sql/parameters.js';
import { Predicate, type Scope } from '../where/nodes.js';
import { bindFor, comparable } from '../where/operands.js';

type Key = readonly string[];

const LOCKS_PER_TABLE = 1024;

/**
 * Makes the other writes of this owner's rows in `written` wait until the transaction ends. A lock on the owner's row
 * would need the privilege to update it, and meet triggers that do. Owners share a fixed number of locks, so that a
 * large import cannot fill the server's table of them.
 */
export async function lockOwner(written: Table, owner: Key, conn: Db): Promise<void> {
  const text = `SELECT pg_advisory_xact_lock($1::regclass::oid::int, hashtext($2) & ${LOCKS_PER_TABLE - 1})`;
  await execute(resolve(conn), { text, values: [written.sql, JSON.stringify(owner)], table: written });
}

/** The links of one owner. */
export class Links {
  private readonly link: NonNullable<Join['link']>;

  constructor(
    private readonly join: Join,
    private readonly owner: Key,
    private readonly conn: Db,
  ) {
    this.link = join.link!;
  }

  async add(keys: readonly Key[]): Promise<void> {
    for (let rows = await this.missing(keys); ;) {
      try {
        return void (await insertMany(this.link.through, this.conn, rows, { returns: [] }));
      } catch (error) {
        // A write from the other side of the relation may just have made one of these links.
        const left = error instanceof UniqueViolationError ? await this.missing(keys) : rows;
        if (left.length >= rows.length) throw error;
        rows = left;
      }
    }
  }

  /** @param others Removes all but these. */
  async remove(keys: readonly Key[], others: boolean): Promise<void> {
    const { through } = this.link;
    const where = new Predicate((scope) => {
      const { from, matches } = this.listOf(keys, scope);
      return `${this.ofOwner(scope)} AND ${others ? 'NOT ' : ''}EXISTS (SELECT FROM ${from} WHERE ${matches})`;
    });
    const [, remain] = await Promise.all([
      deleteWhere(through, this.conn, where),
      rowsExist(through, this.conn, where),
    ]);
    if (remain)
      throw new StaleRecordError(`${this.join.label} was not changed, because a trigger, rule or policy kept a link.`);
  }

  /** The rows to insert, one for each key that is not linked. The server says which keys are equal. */
  private async missing(keys: readonly Key[]): Promise<PlainObject[]> {
    if (keys.length === 0) return [];
    const { through, toOwner, toTarget } = this.link;
    toTarget.forEach((field, i) => {
      const own = this.owner[toOwner.indexOf(field)];
      if (own !== undefined && keys.some((key) => !field.holds(field.decode(key[i]), own)))
        throw new UsageError(
          `${this.join.label}: both keys of a link are stored in ${field.label}, and they differ in it.`,
        );
    });
    const scope = through.scope(new Parameters());
    const { from, columns, matches } = this.listOf(keys, scope);
    const linked = `SELECT FROM ${through.sql} WHERE ${this.ofOwner(scope)} AND ${matches}`;
    const text = `SELECT min(${KEY_POSITION}) FROM ${from} WHERE NOT EXISTS (${linked}) GROUP BY ${columns.join(', ')} ORDER BY 1`;
    const { rows } = await execute(resolve(this.conn), {
      text,
      values: scope.parameters.values,
      read: fieldsOf,
      table: through,
    });
    return rows.map(([position]) => {
      const texts = [...this.owner, ...keys[Number(position) - 1]];
      return Object.fromEntries([...toOwner, ...toTarget].map((field, i) => [field.key, field.decode(texts[i])]));
    });
  }

  private ofOwner(scope: Scope): string {
    return this.link.toOwner
      .map((field, i) => `${comparable(field)} = ${bindFor(field, this.owner[i], scope)}`)
      .join(' AND ');
  }

  private listOf(keys: readonly Key[], { parameters }: Scope): { from: string; columns: string[]; matches: string } {
    const { through, toTarget } = this.link;
    const { from, columns } = keyList(through, toTarget, keys, parameters);
    const tests = toTarget.map((field, i) => `${comparable(field)} = ${comparable(field, columns[i])}`);
    return { from, columns, matches: tests.join(' AND ') };
  }
}
