// Writes the link table of a many-to-many relation, inside a transaction.
import type { PlainObject } from '../checks.js';
import { fieldsOf } from '../connection/driver/rows.js';
import type { Db } from '../connection/session/pool.js';
import { resolve } from '../connection/session/route.js';
import { execute } from '../connection/statement/execute.js';
import { transact } from '../connection/transaction/transaction.js';
import { isServerError, StaleRecordError } from '../errors.js';
import { rowsExist } from '../record/read/count.js';
import { KEY_POSITION, keyList, keyTest } from '../record/table/keys.js';
import type { Join, Table } from '../record/table/table.js';
import { deleteWhere } from '../record/write/by-condition.js';
import { insertMany } from '../record/write/insert-many.js';
import { Parameters } from '../sql/parameters.js';
import { Predicate, type Scope } from '../where/nodes.js';
import { bindFor, comparable } from '../where/operands.js';

type Key = readonly string[];

/** No privilege to lock the rows; a relation, such as a view with groups, whose rows cannot be locked. */
const CANNOT_LOCK = ['42501', '42809', '0A000'];

/** The links of one owner. */
export class Links {
  private readonly link: NonNullable<Join['link']>;

  constructor(
    private readonly table: Table,
    private readonly join: Join,
    private readonly owner: Key,
    private readonly conn: Db,
  ) {
    this.link = join.link!;
  }

  /**
   * Makes the other calls for this owner wait. A row lock takes no room in the server's lock table, however many one
   * transaction holds, so an advisory lock is only for those who may not update the owner.
   */
  async lock(): Promise<void> {
    const { table, owner, conn } = this;
    const lockRow = {
      text: `SELECT FROM ${table.sql} WHERE ${keyTest(table, 1)} FOR NO KEY UPDATE`,
      values: owner,
      table,
    };
    try {
      if ((await transact(resolve(conn), () => execute(resolve(conn), lockRow), {})).rowCount) return;
    } catch (error) {
      if (!isServerError(error) || !CANNOT_LOCK.includes(error.code!)) throw error;
    }
    const text = 'SELECT pg_advisory_xact_lock(hashtextextended($1, 0))';
    await execute(resolve(conn), { text, values: [JSON.stringify(['pgrecord', table.sql, owner])] });
  }

  async add(keys: readonly Key[]): Promise<void> {
    const { through } = this.link;
    const rows = await this.missing(keys);
    if ((await insertMany(through, this.conn, rows, { onConflict: 'ignore', returns: [] })) === rows.length) return;
    // Either the other side has just made the same link, or something stands in the way, which this will name.
    await insertMany(through, this.conn, await this.missing(keys), { returns: [] });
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
