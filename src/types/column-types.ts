import type { Codec } from './codec.js';
import { jsonbCodec, jsonCodec } from './json.js';
import { bigintCodec, floatCodec, integerCodec, numericCodec, smallintCodec } from './numbers.js';
import { booleanCodec, byteaCodec, textCodec } from './text.js';
import { dateCodec, timestampCodec } from './timestamps.js';

type Entry = readonly [codec: Codec, oid?: number, arrayOid?: number];

/** Every column type: its codec, and the OIDs of the built-in type and of its array where they are fixed. */
const table = {
  smallint: [smallintCodec, 21, 1005],
  integer: [integerCodec, 23, 1007],
  bigint: [bigintCodec, 20, 1016],
  smallserial: [smallintCodec],
  serial: [integerCodec],
  bigserial: [bigintCodec],
  real: [floatCodec, 700, 1021],
  double: [floatCodec, 701, 1022],
  numeric: [numericCodec, 1700, 1231],
  boolean: [booleanCodec, 16, 1000],
  bytea: [byteaCodec, 17, 1001],
  text: [textCodec, 25, 1009],
  varchar: [textCodec, 1043, 1015],
  char: [textCodec, 1042, 1014],
  citext: [textCodec],
  uuid: [textCodec, 2950, 2951],
  enum: [textCodec],
  time: [textCodec, 1083, 1183],
  timetz: [textCodec, 1266, 1270],
  interval: [textCodec, 1186, 1187],
  money: [textCodec, 790, 791],
  inet: [textCodec, 869, 1041],
  cidr: [textCodec, 650, 651],
  macaddr: [textCodec, 829, 1040],
  xml: [textCodec, 142, 143],
  tsvector: [textCodec, 3614, 3643],
  tsquery: [textCodec, 3615, 3645],
  bit: [textCodec, 1560, 1561],
  date: [dateCodec, 1082, 1182],
  timestamp: [timestampCodec, 1114, 1115],
  timestamptz: [timestampCodec, 1184, 1185],
  json: [jsonCodec, 114, 199],
  jsonb: [jsonbCodec, 3802, 3807],
  other: [textCodec],
} as const satisfies { [name: string]: Entry };

export type ColumnType = keyof typeof table;

/** The column types, for a field's `type`. */
export const type = Object.freeze(Object.fromEntries(Object.keys(table).map((name) => [name, name]))) as {
  readonly [Name in ColumnType]: Name;
};

export function codecOf(name: ColumnType): Codec {
  return table[name][0];
}

/** The built-in types that have a `ColumnType`, by OID. */
export const builtInTypes = new Map<number, { type: ColumnType; array: boolean }>();
for (const name of Object.values(type)) {
  const [, oid, arrayOid]: Entry = table[name];
  if (oid && arrayOid) builtInTypes.set(oid, { type: name, array: false }).set(arrayOid, { type: name, array: true });
}
