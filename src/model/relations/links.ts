// Writes the link table of a many-to-many relation, inside a transaction.
import type { PlainObject } from '../../checks.js';
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { isServerError, StaleRecordError, UniqueViolationError, UsageError } from '../../errors.js';
import { relatedTo, startAt } from '../../record/query/hops.js';
import { hasListedKey, KEY_POSITION, listedKeys } from '../../record/query/key-list.js';
import { renderSelect } from '../../record/query/render.js';
import { rowsOf } from '../../record/query/rows.js';
import { rowsExist } from '../../record/read/count.js';
import { toStatement } from '../../record/read/statement.js';
import { toChange, toValues } from '../../record/row/values.js';
import type { Field } from '../../record/table/field.js';
import { TextsCondition } from '../../record/table/keys.js';
import type { FieldText, Join, Table } from '../../record/table/table.js';
import { deleteWhere, updateWhere } from '../../record/write/by-condition.js';
import { insertMany } from '../../record/write/insert-many.js';
import { holdsChange } from '../../record/write/outcomes.js';
import { compose, joined, type Sql } from '../../sql/compose.js';
import { allOf } from '../../where/compile.js';
import type { Namespace } from '../../where/expression.js';
import { Predicate } from '../../where/nodes.js';
import { withEquality } from '../../where/operands.js';
import type { Key } from './targets.js';

const MAX_RACES = 5;
/** Limits the rounds of deleting, in case a trigger puts each link back. */
const MAX_ROUNDS = 100;
/** The SQLSTATEs of a table that ON CONFLICT cannot be used on: for a deferrable key, and for a rule. */
const NO_ON_CONFLICT: readonly unknown[] = ['55000', '0A000'];

/** The keys of the link between an owner and a target. */
export function linkBetween({ label, hops }: Join, owner: Key, target: Key): FieldText[] {
  const [toOwner, toTarget] = [hops[0].to, hops[1].from];
  toTarget.forEach((field, i) => {
    const own = owner[toOwner.indexOf(field)];
    if (own !== undefined && !field.holds(field.decode(target[i]), own))
      throw new UsageError(`${label}: both keys of a link are stored in ${field.label}, and they differ in it.`);
  });
  const texts = [...owner, ...target];
  return [...toOwner, ...toTarget].map((field, i) => [field, texts[i]]);
}

/** Checks the option `link`, and gives the values in it. */
export function checkLinkValues({ label, hops }: Join, link: unknown = {}): PlainObject {
  const [{ table, to }, { from }] = hops;
  const given = Object.entries(toValues(table, link)).filter(([key, value]) => {
    const field = table.field(key);
    if (value !== undefined && [...to, ...from].includes(field))
      throw new UsageError(`${label} sets ${field.label} itself, so link cannot have a value for it.`);
    return value !== undefined;
  });
  return Object.fromEntries(given);
}

/** The links of one owner. */
export class Links {
  private readonly through: Table;
  /** The fields of the link table that refer to the target. */
  private readonly toTarget: readonly Field[];
  private readonly ofOwner: Predicate;

  constructor(
    private readonly join: Join,
    private readonly owner: Key,
    private readonly conn: Db,
  ) {
    const [first, second] = join.hops;
    this.through = first.table;
    this.toTarget = second.from;
    this.ofOwner = new TextsCondition(first.to, owner);
  }

  /** @param values Values for the other fields of the link table, which the links that exist get too. */
  async add(keys: readonly Key[], values: PlainObject): Promise<void> {
    let [, missing] = await Promise.all([this.update(keys, values), this.missing(keys)]);
    for (let races = 0; ; races++) {
      const rows = missing.map((key) => this.rowFor(key, values));
      try {
        return void (await insertMany(this.through, this.conn, rows, { returns: [] }));
      } catch (error) {
        if (!(error instanceof UniqueViolationError)) throw error;
        if (races === MAX_RACES) throw this.withScopes(error);
      }
      // A write from the other side of the relation may just have made some of these links, so insert again and skip
      // conflicts. A link that is still missing after that was refused for another reason, or has lost another race.
      await insertMany(this.through, this.conn, rows, { returns: [], onConflict: 'ignore' }).catch((error) => {
        if (!isServerError(error) || !NO_ON_CONFLICT.includes(error.code)) throw error;
      });
      [, missing] = await Promise.all([this.update(missing, values), this.missing(missing)]);
    }
  }

  /** @param others Removes all but these. */
  async remove(keys: readonly Key[], others: boolean): Promise<void> {
    const where = [this.linksTo(keys, !others), new Predicate((names) => [this.leadsToSeenRow(names)])];
    // A link that is still there may have been made from the other side a moment ago, so it is deleted again.
    for (let round = 0, fruitless = 0; round < MAX_ROUNDS && fruitless <= MAX_RACES; round++) {
      const [deleted, remain] = await Promise.all([
        deleteWhere(this.through, this.conn, where),
        rowsExist(this.through, this.conn, where),
      ]);
      if (!remain) return;
      if (deleted === 0) fruitless++;
    }
    throw new StaleRecordError(`${this.join.label} was not changed, because a trigger, rule or policy kept a link.`);
  }

  private withScopes(error: UniqueViolationError): UniqueViolationError {
    const { name, scopes } = this.through;
    const names = scopes.map((scope) => scope.name).join(', ');
    if (names)
      error.message += `. The link may be outside the scopes of ${name} (${names}); if so, update it with unscoped.`;
    return error;
  }

  /** Tests that a link leads to a row that the relation can see. The relation must not remove other links. */
  private leadsToSeenRow(names: Namespace): Sql {
    const hop = this.join.hops[1];
    const { query } = rowsOf({ table: hop.table }, {}, names, hop);
    if (query.tests.length === 0) return 'TRUE';
    const rows = relatedTo(query, { hops: [hop], links: [] }, startAt(names.alias));
    // OFFSET 0 forces one lookup for each link, where a join could read all targets for each link.
    return compose`EXISTS (${renderSelect({ ...rows, offset: 0 })})`;
  }

  private linksTo(keys: readonly Key[], isListed = true): unknown {
    return [this.ofOwner, new Predicate(({ alias }) => [hasListedKey(alias, this.toTarget, keys, isListed)])];
  }

  private rowFor(key: Key, values: PlainObject): PlainObject {
    const keys = linkBetween(this.join, this.owner, key).map(([field, text]) => [field.key, field.decode(text)]);
    return { ...values, ...(Object.fromEntries(keys) as PlainObject) };
  }

  /** Writes `values` to the existing links whose values differ. */
  private async update(keys: readonly Key[], values: PlainObject): Promise<void> {
    const { through } = this;
    const changes = Object.entries(values).map(([key, value]) => toChange(through.field(key), value));
    if (changes.length === 0 || keys.length === 0) return;
    const differs = new Predicate((names) => [
      compose`NOT (${allOf(changes.map((change) => holdsChange(change.field.sqlIn(names), change, names)))})`,
    ]);
    const where = [this.linksTo(keys), differs];
    // Update only if there is something to write, so that a role with no UPDATE privilege can still add links.
    if (!(await rowsExist(through, this.conn, where))) return;
    if ((await updateWhere(through, this.conn, where, values)) === 0 && (await rowsExist(through, this.conn, where)))
      throw new StaleRecordError(
        `${this.join.label} was not changed, because a trigger or policy kept a link as it was.`,
      );
  }

  /** Each of the keys that is not linked, once. The server says which keys are equal. */
  private async missing(keys: readonly Key[]): Promise<Key[]> {
    if (keys.length === 0) return [];
    const { through, toTarget } = this;
    const { from, columns } = listedKeys(through.ownName, toTarget, keys);
    const names = toTarget.map((_, i) => `key_${i}`).join(', ');
    const stored = [...toTarget.map((field) => withEquality(field, field.sql)), '0'].map((sql) => ({ sql }));
    const linked = renderSelect({ ...rowsOf({ table: through }, this.linksTo(keys)).query, columns: stored });
    // Links with a serial or generated field are made in the order given. Others are sorted by key, so that writes from
    // the two sides of the relation cannot deadlock.
    const isNumbered = through.fields.some(({ type, options }) => type.endsWith('serial') || options.generated);
    const canSort = !isNumbered && toTarget.every(({ type }) => type !== 'other');
    const sql = compose`SELECT min(at) FROM (SELECT ${joined(columns)}, ${KEY_POSITION} FROM ${from} UNION ALL ${linked})
      AS keys (${names}, at) GROUP BY ${names} HAVING min(at) > 0 ORDER BY ${canSort ? names : '1'}`;
    const { rows } = await execute(resolve(this.conn), { ...toStatement(through, sql), read: fieldsOf });
    return rows.map(([position]) => keys[Number(position) - 1]);
  }
}
