// What the server can do with the values of each column type.
import { type ColumnType, type as types } from './column-types.js';

export interface Abilities {
  /** Types of one family compare with each other as they are, and can use each other's indexes. */
  readonly family: string;
  /** It holds text, so that it equals a type that does not only after a cast. */
  readonly isText: boolean;
  /** It is known to have an order. */
  readonly sorts: boolean;
  /** Every supported server has `min` and `max` for it. */
  readonly hasExtremes: boolean;
  /** Two values are equal only if storing one over the other would change nothing that matters. */
  readonly hasExactEquality: boolean;
  /** An array of it is known to have commas between its elements, which are known to be no arrays. */
  readonly travelsInArray: boolean;
  /** The size of a whole number. Other types have none. */
  readonly bytes?: number;
  /** JavaScript's numbers cannot hold all its values, so a field of it takes `as`. */
  readonly isWideNumber: boolean;
}

const USUAL = {
  isText: false,
  sorts: true,
  hasExtremes: true,
  hasExactEquality: true,
  travelsInArray: true,
  isWideNumber: false,
};
const whole = (bytes: number): Partial<Abilities> => ({ family: 'whole number', bytes, isWideNumber: bytes > 4 });
const WITHOUT_EXTREMES = { hasExtremes: false };

const UNUSUAL: { readonly [Type in ColumnType]?: Partial<Abilities> } = {
  smallint: whole(2),
  integer: whole(4),
  bigint: whole(8),
  smallserial: whole(2),
  serial: whole(4),
  bigserial: whole(8),
  numeric: { isWideNumber: true },
  boolean: WITHOUT_EXTREMES,
  bytea: WITHOUT_EXTREMES,
  text: { isText: true },
  varchar: { isText: true, family: 'text' },
  char: { isText: true },
  citext: { isText: true, hasExactEquality: false },
  uuid: WITHOUT_EXTREMES,
  interval: { hasExactEquality: false },
  cidr: WITHOUT_EXTREMES,
  macaddr: WITHOUT_EXTREMES,
  xml: { sorts: false, hasExtremes: false, hasExactEquality: false },
  tsvector: WITHOUT_EXTREMES,
  tsquery: WITHOUT_EXTREMES,
  bit: WITHOUT_EXTREMES,
  json: { sorts: false, hasExtremes: false },
  jsonb: WITHOUT_EXTREMES,
  other: { sorts: false, hasExtremes: false, hasExactEquality: false, travelsInArray: false },
};

const ABILITIES = new Map(Object.values(types).map((type) => [type, { family: type, ...USUAL, ...UNUSUAL[type] }]));

export function abilitiesOf(type: ColumnType): Abilities {
  return ABILITIES.get(type)!;
}
