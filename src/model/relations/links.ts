// Writes the link table of a many-to-many relation, inside a transaction.
import type { PlainObject } from '../../checks.js';
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { StaleRecordError, UniqueViolationError, UsageError } from '../../errors.js';
import { KEY_POSITION, keyList } from '../../record/query/key-list.js';
import { renderSelect } from '../../record/query/render.js';
import { rowsOf } from '../../record/query/rows.js';
import { rowsExist } from '../../record/read/count.js';
import { toStatement } from '../../record/read/statement.js';
import type { Field } from '../../record/table/field.js';
import { TextsCondition } from '../../record/table/keys.js';
import type { Join, Table } from '../../record/table/table.js';
import { deleteWhere } from '../../record/write/by-condition.js';
import { insertMany } from '../../record/write/insert-many.js';
import { compose, joined, type Sql } from '../../sql/compose.js';
import { Predicate } from '../../where/nodes.js';
import { withEquality } from '../../where/operands.js';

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
  /** The link table, and its fields that refer to the owner and to the target. */
  private readonly link: { through: Table; toOwner: readonly Field[]; toTarget: readonly Field[] };
  private readonly ofOwner: Predicate;

  constructor(
    private readonly join: Join,
    private readonly owner: Key,
    private readonly conn: Db,
  ) {
    const [first, second] = join.hops;
    this.link = { through: first.table, toOwner: first.to, toTarget: second.from };
    this.ofOwner = new TextsCondition(first.to, owner);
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
    const { from, matches } = this.listOf(keys);
    const isListed = new Predicate(() => compose`${others ? 'NOT ' : ''}EXISTS (SELECT FROM ${from} WHERE ${matches})`);
    const where = [this.ofOwner, isListed];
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
    const { from, columns, matches } = this.listOf(keys);
    const linked = renderSelect(rowsOf(through, [this.ofOwner, new Predicate(() => matches)]).query);
    const sql = compose`SELECT min(${KEY_POSITION}) FROM ${from} WHERE NOT EXISTS (${linked}) GROUP BY ${joined(columns)} ORDER BY 1`;
    const { rows } = await execute(resolve(this.conn), { ...toStatement(through, sql), read: fieldsOf });
    return rows.map(([position]) => {
      const texts = [...this.owner, ...keys[Number(position) - 1]];
      return Object.fromEntries([...toOwner, ...toTarget].map((field, i) => [field.key, field.decode(texts[i])]));
    });
  }

  private listOf(keys: readonly Key[]): { from: Sql; columns: string[]; matches: Sql } {
    const { through, toTarget } = this.link;
    const columns = toTarget.map((_, i) => `pgrecord_key_${i}`);
    const tests = toTarget.map(
      (field, i) => compose`${withEquality(field, field.sql)} = ${withEquality(field, columns[i])}`,
    );
    return {
      from: keyList(through, toTarget, keys, 'pgrecord_keys', columns),
      columns,
      matches: joined(tests, ' AND '),
    };
  }
}
