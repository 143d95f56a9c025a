// The schema that the manual gives for growing.
import fs from 'node:fs';
import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { modelClass } from '../support/blog.js';
import { isCitus, useShards } from './shards.js';

const page = fs.readFileSync(new URL('../../docs/growing.md', import.meta.url), 'utf8');
const [tables, distribution] = Array.from(page.matchAll(/```sql\n([^`]+)```/g), ([, text]) => text);
useShards(`${tables} ${isCitus ? distribution : ''} INSERT INTO orgs VALUES (1)`);

test('it stores a ticket with its replies, under keys that the server makes', async () => {
  const key = { orgId: { type: 'integer', primaryKey: true }, id: { type: 'bigserial', primaryKey: true } };
  const Reply = modelClass('replies', { ...key, ticketId: { type: 'bigint' }, body: { type: 'text' } });
  const relations = { replies: SQL.hasMany(() => Reply, ['orgId', 'ticketId']) };
  const Ticket = modelClass('tickets', { ...key, slug: { type: 'text' } }, { relations });
  await Ticket.create({ orgId: 1, slug: 'a', replies: [{ body: 'b' }, { body: 'c' }] });
  const { replies } = await Ticket.findOne({ orgId: 1, slug: 'a' }, { include: { replies: { returns: 'body' } } });
  expect(replies).toEqual(['b', 'c']);
});
