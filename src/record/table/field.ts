import { DefinitionError } from '../../errors.js';
import { quoteName, snakeCase } from '../../sql/names.js';
import { abilitiesOf } from '../../types/abilities.js';
import type { ColumnOptions } from '../../types/column.js';
import { type as columnTypes } from '../../types/column-types.js';
import { numberDecoders } from '../../types/numbers.js';
import { Expression, type Namespace } from '../../where/expression.js';

export interface FieldOptions extends ColumnOptions {
  /** The column; the key in snake_case by default. */
  readonly name?: string;
  readonly primaryKey?: boolean;
  /** False declares a NOT NULL column. */
  readonly nullable?: boolean;
  /** Describes the column; the database enforces it. */
  readonly unique?: boolean;
  /** What an insert writes if the field is unset: a value, a fragment, or a function that returns one. */
  readonly defaultValue?: unknown;
  /** What each update of a model writes if it does not set the field, in the same forms. */
  readonly updateValue?: unknown;
  /** The database fills the column if an insert leaves it out. */
  readonly hasDefault?: boolean;
  /** The database computes the column, and it cannot be written. */
  readonly generated?: boolean;
}

const OPTIONS: readonly string[] = [
  ...['type', 'array', 'as', 'values', 'codec', 'name'],
  ...['primaryKey', 'nullable', 'unique', 'defaultValue', 'updateValue', 'hasDefault', 'generated'],
];

function findProblem(options: FieldOptions): string | undefined {
  if (typeof options !== 'object' || !options) return 'expected an object such as { type: SQL.type.text }';
  const { type, as, codec } = options;
  const stray = Object.keys(options).find((option) => !OPTIONS.includes(option));
  if (stray) return `unknown option "${stray}"; the options are ${OPTIONS.join(', ')}`;
  if (!Object.hasOwn(columnTypes, type)) return 'type must be one of SQL.type';
  if (as !== undefined && !(Object.hasOwn(numberDecoders, as) && abilitiesOf(type).isWideNumber)) {
    return "as is 'string', 'number' or 'bigint', on a bigint, bigserial or numeric field";
  }
  if (codec && (typeof codec.parse !== 'function' || typeof codec.serialize !== 'function')) {
    return 'codec needs a parse and a serialize function';
  }
  return undefined;
}

export function checkFieldOptions(label: string, options: FieldOptions): void {
  const problem = findProblem(options);
  if (problem) throw new DefinitionError(`${label}: ${problem}.`);
}

/** What a field needs to know of its table. */
interface FieldOwner {
  readonly name: string;
  readonly ownName: string;
  readonly sql: string;
  readonly key: readonly Field[];
  readonly recordClass: object;
}

/** One declared field of a record class. */
export class Field extends Expression {
  declare readonly key: string;
  declare readonly options: FieldOptions;
  override readonly typedBy = this;
  readonly columnName: string;
  /** The quoted column name. */
  readonly sql: string;

  constructor(
    readonly table: FieldOwner,
    key: string,
    /** Its place among the class's fields, and so in a full row. */
    readonly index: number,
    options: FieldOptions,
    isPrivate: boolean,
  ) {
    const label = `${table.name}.${key}`;
    checkFieldOptions(label, options);
    const columnName = options.name ?? snakeCase(key);
    const sql = quoteName(columnName);
    super(label, options, sql, { key, nullable: options.nullable !== false, isPrivate });
    this.columnName = columnName;
    this.sql = sql;
  }

  override sqlIn({ prefix }: Namespace): string {
    return prefix + this.sql;
  }

  /** Undefined where the database's default applies. */
  defaultValue(): unknown {
    const { defaultValue } = this.options;
    return typeof defaultValue === 'function' ? (defaultValue as () => unknown)() : defaultValue;
  }
}
