// Inputs inside Zod, keys that name a row, and the options of a search form.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import SQL from 'pgrecord';
import { createFilter, createInput, type InputSchema } from 'pgrecord/filter';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { is } from './is.js';
import { Article, Member } from './models.js';

declare const body: unknown;

class Line extends SQL.Model {
  static table = 'lines';
  static fields = {
    id: { type: SQL.type.bigint, primaryKey: true, generated: true },
    quantity: { type: SQL.type.integer, nullable: false },
    total: { type: SQL.type.integer, generated: true },
  } as const;
}
type Parsed = { quantity: number; id?: string };

const line = createInput(Line, { fields: ['id', 'quantity'] });
const form = createInput(Article, { fields: ['title'], extra: { lines: z.array(line).min(1) } });
is<Parsed>()(line.parse(body));
is<Parsed[]>()(form.parse(body).lines);
is<Parsed[]>()(mini.array(line).parse(body));
is<{ line: Parsed; other?: Parsed | undefined }>()(z.object({ line, other: z.optional(line) }).parse(body));
is<Parsed | null>()(z.nullable(line).parse(body));
is<Record<string, Parsed>>()(z.record(z.string(), line).parse(body));
is<[Parsed | string]>()(z.tuple([z.union([line, z.string()])]).parse(body));
z.strictObject({ line }).extend({ more: line }).partial();
createInput(Line, { fields: ['id'], extra: { line } });

type Sent = StandardSchemaV1.InferInput<typeof form>;
export const sent: Sent = { title: 'a', lines: [{ id: 1, quantity: 2 }, { quantity: 3 }] };
export const byHand: InputSchema<Parsed> = { '~standard': line['~standard'], parse: (value) => line.parse(value) };
// @ts-expect-error a line needs its quantity
export const lacking: Sent = { title: 'a', lines: [{ id: 1 }] };
// @ts-expect-error a generated field that is no key
createInput(Line, { fields: ['total', 'quantity'] });
// @ts-expect-error it would set nothing
createInput(Line, { fields: ['id'] });
// @ts-expect-error an input has none of Zod's methods
void line.optional;

createFilter(Member, { fields: { name: { match: '$includes' }, email: ['$includes'] }, blank: 'ignore' });
// @ts-expect-error not a choice
createFilter(Member, { blank: true });
