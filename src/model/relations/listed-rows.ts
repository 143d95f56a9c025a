// The list that `set` of a `hasMany` is given, and which stored row each of its rows names.
import { isList, isPlainObject, kindOf, type PlainObject, toList } from '../../checks.js';
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import { resolve } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import {
  InvalidValueError,
  MultipleRowsError,
  RecordNotFoundError,
  UsageError,
  ValidationError,
} from '../../errors.js';
import { KEY_POSITION, keyList } from '../../record/query/key-list.js';
import { joinedWith } from '../../record/query/query.js';
import { renderSelect } from '../../record/query/render.js';
import { AMONG_OTHERS, rowsOf } from '../../record/query/rows.js';
import { toStatement } from '../../record/read/statement.js';
import { Stateful } from '../../record/row/state.js';
import { toValues } from '../../record/row/values.js';
import type { Field } from '../../record/table/field.js';
import { plainValuesOf } from '../../record/table/joins.js';
import { matchOf } from '../../record/write/arbiter.js';
import { compose, joined } from '../../sql/compose.js';
import { within } from '../create.js';
import { isRelatedTo } from './is-related.js';
import type { Owner } from './kind.js';

export interface ListedRow {
  /** Its place among the values of the call, such as `lines.1`. */
  readonly path: string;
  readonly values: PlainObject;
  /** The values that name its stored row, in text form. Undefined for a row that is new in any case. */
  readonly key: RawRow | undefined;
}

const isCounted = ({ type, options }: Field): boolean => type.endsWith('serial') || options.generated === true;
const isMade = (field: Field): boolean =>
  isCounted(field) || field.options.hasDefault === true || field.options.defaultValue !== undefined;

export class ListedRows {
  readonly rows: readonly ListedRow[];
  /** The fields that name a row among those of the owner. */
  readonly by: readonly Field[];
  private readonly isByKey: boolean;

  /** @param by The option of that name. */
  constructor(
    private readonly owner: Owner,
    list: unknown,
    by: unknown,
  ) {
    const { label, target, to } = owner.join;
    if (!isList(list)) throw new UsageError(`${label}: set takes a list of values, got ${kindOf(list)}.`);
    const key = target.requireKey(`set of ${label}`);
    const filled = [...to, ...plainValuesOf(owner.join).map(([field]) => field)];
    this.isByKey = by === undefined;
    this.by = (this.isByKey ? key : toList(by).map((one) => target.field(one))).filter(
      (field) => !filled.includes(field),
    );
    if (this.by.length === 0) throw new UsageError(`${label}: set needs by, with fields that tell its rows apart.`);
    this.rows = Array.from(list, (given, i) => this.rowOf(given, within(owner.key, i)));
    this.refuseRepeats(this.rows.map(({ key }) => key && JSON.stringify(key)));
  }

  /** For each row, the primary key of the owner's stored row that it names, as a text. The server says which are equal. */
  async match(): Promise<(string | undefined)[]> {
    const { owner, by, rows } = this;
    const { label, target, hops } = owner.join;
    const named = rows.filter(({ key }) => key);
    if (named.length === 0) return [];
    const keys = named.map(({ key }) => key!);
    const { query, names } = rowsOf(
      { table: target, unscoped: hops[0].unscoped },
      isRelatedTo(owner, []),
      AMONG_OTHERS,
    );
    const { wanted, tests } = matchOf(target, by, keys.flat().includes(null));
    const from = compose`(SELECT ${joined(wanted)}, ${KEY_POSITION} FROM ${keyList(by, keys, query.alias)}) AS pgrecord_wanted`;
    const columns = [...target.key.map((field) => field.sqlIn(names)), KEY_POSITION].map((sql) => ({ sql }));
    const statement = toStatement(target, renderSelect({ ...joinedWith(query, from, tests), columns }));
    const found = new Map<ListedRow, string>();
    for (const texts of (await execute(resolve(owner.db), { ...statement, read: fieldsOf, replica: false })).rows) {
      const row = named[Number(texts.pop()) - 1];
      if (found.has(row))
        throw new MultipleRowsError(`${label}: the row at ${row.path} matches several. Name more fields in by.`);
      found.set(row, JSON.stringify(texts));
    }
    return rows.map((row) => found.get(row));
  }

  /** @param matched What `match` gave, for the rows that are stored. */
  check(matched: readonly (string | undefined)[]): void {
    const { label, target } = this.owner.join;
    // Beside `by`, a key that the server counts out is no value for a new row.
    const counted = target.key.filter((field) => isCounted(field) && !this.by.includes(field));
    const namesRow = ({ key, values }: ListedRow): boolean =>
      this.isByKey ? key !== undefined : counted.some((field) => values[field.key] !== undefined);
    const stray = this.rows.find((row, i) => matched[i] === undefined && namesRow(row));
    if (stray) {
      throw new RecordNotFoundError(
        `${label}: the key at ${stray.path} is not that of a ${target.name} of this record, or a scope hides that row. ` +
          (this.isByKey
            ? 'If the client makes the keys, name them in the option "by".'
            : 'With the option "by", leave the key out.'),
      );
    }
    this.refuseRepeats(matched);
  }

  private rowOf(given: unknown, path: string): ListedRow {
    const { label, target } = this.owner.join;
    if (given instanceof Stateful || !isPlainObject(given))
      throw new UsageError(`${label}: set takes the values of each row, and got ${kindOf(given)} at ${path}.`);
    const values = { ...toValues(target, given) };
    // A form sends null for the key of a new row.
    for (const { key } of target.key) if (values[key] === null) delete values[key];
    const present = this.by.filter(({ key }) => values[key] !== undefined);
    if (present.length === this.by.length)
      return { path, values, key: present.map((field) => textAt(path, field, values)) };
    // A new row may have a part of its key, such as its tenant, if the rest is made for it.
    const isNew = this.isByKey && !present.some(isMade) && this.by.some(isMade);
    if (present.length === 0 || isNew) return { path, values, key: undefined };
    throw this.incomplete(path);
  }

  incomplete(path: string): UsageError {
    const keys = this.by.map(({ key }) => key).join(', ');
    return new UsageError(`${this.owner.join.label}: the row at ${path} needs all of ${keys}, or none.`);
  }

  private refuseRepeats(keys: readonly (string | undefined)[]): void {
    const places = new Map<string, string>();
    this.rows.forEach(({ path }, i) => {
      const key = keys[i];
      if (key !== undefined && places.has(key)) {
        const message = `${this.owner.join.label}: ${places.get(key)} and ${path} are the same row. List it once.`;
        throw new ValidationError(message, [{ field: path, message: `is the same row as ${places.get(key)}` }]);
      }
      if (key !== undefined) places.set(key, path);
    });
  }
}

function textAt(path: string, field: Field, values: PlainObject): string | null {
  try {
    return field.encode(values[field.key]);
  } catch (error) {
    if (error instanceof InvalidValueError) error.field = within(path, field.key);
    throw error;
  }
}
