// Request bodies, with their types and JSON Schemas, and filters.
import SQL from 'pgrecord';
import { createFilter, createInput, FilterError, type InputSchema } from 'pgrecord/filter';
import { z } from 'zod';
import { Agent, Label, Ticket } from './models/index.js';
import { failure, hasType, ids, json, refusedFields, same } from './support.js';
import { Money } from './values.js';

// These read the types of a Standard Schema, as tRPC and Hono do.
type Schema = { '~standard': { types?: { input: unknown; output: unknown } } };
type InputOf<S extends Schema> = NonNullable<S['~standard']['types']>['input'];
type OutputOf<S extends Schema> = NonNullable<S['~standard']['types']>['output'];
type State = 'open' | 'waiting' | 'closed';

async function bodies() {
  const newTicket = createInput(Ticket, {
    fields: ['title', 'state', 'priority', 'openedAt'],
    extra: { replies: z.array(z.object({ body: z.string().trim() })).default([]) },
  });
  const body: InputOf<typeof newTicket> = {
    title: 'Hum',
    priority: 3,
    openedAt: '2024-05-01T12:00:00+02:00',
    replies: [{ body: ' Hi ' }],
  };
  hasType<{
    title: string;
    state?: State;
    priority?: number | null;
    openedAt?: string | number | Date;
    replies?: { body: string }[];
  }>()(body as InputOf<typeof newTicket>);
  const values = newTicket.parse(body);
  hasType<{ title: string; state?: State; priority?: number | null; openedAt?: Date; replies: { body: string }[] }>()(
    values,
  );
  hasType<OutputOf<typeof newTicket>>()(values);
  same(values, { title: 'Hum', priority: 3, openedAt: new Date('2024-05-01T10:00Z'), replies: [{ body: 'Hi' }] });
  same((await Ticket.create(values)).replies[0].body, 'Hi');

  same(newTicket.parse({ title: 'Hum', priority: '3' }), { title: 'Hum', priority: 3, replies: [] });
  const bad = { title: '', state: 'lost', priority: 40_000, orgId: 2, replies: 1 };
  same((await refusedFields(() => newTicket.parse(bad))).sort(), ['orgId', 'priority', 'replies', 'state', 'title']);
  same(await refusedFields(() => newTicket.parse({})), ['title']);
  same(await refusedFields(() => newTicket.parse('text')), ['']);
  same(await newTicket['~standard'].validate({ title: 'Hum' }), { value: { title: 'Hum', replies: [] } });
  same(
    (await newTicket['~standard'].validate({ title: 7 })).issues?.map(({ path }) => path),
    [['title']],
  );

  const edit = createInput(Agent, { fields: ['email', 'karma', 'skills', 'onCall'], partial: true, unknown: 'ignore' });
  hasType<{ email?: string; karma?: bigint; skills?: string[]; onCall?: boolean | null }>()(edit.parse({}));
  const changes = edit.parse({ karma: '9007199254740995', onCall: 'no', id: 7 });
  same(changes, { karma: 9007199254740995n, onCall: false });
  same(await (await Agent.findByPkOrThrow(1)).set(changes).save(), true);

  const fee = createInput(Ticket, { fields: ['fee'] });
  same(fee.parse({ fee: '1.50' }), { fee: new Money(150) });
  same(await refusedFields(() => fee.parse({ fee: '-1' })), ['fee']);

  const parsed = createInput(Label, { fields: ['name'] }).parse({ name: 'spam' });
  same(await refusedFields(() => parsed), ['name']);
  const annotated: InputSchema<{ email: string }> = createInput(Agent, { fields: ['email'], maxSize: 30 });
  same(await refusedFields(() => annotated.parse({ email: 'x'.repeat(40) })), ['']);
}

function schemas() {
  const { jsonSchema } = createInput(Ticket, {
    fields: ['title', 'state', 'priority', 'openedAt'],
    extra: { notify: z.boolean().optional() },
  })['~standard'];
  for (const target of ['draft-2020-12', 'draft-07', 'openapi-3.0']) {
    const { type, required, additionalProperties, properties } = jsonSchema.input({ target });
    same([type, required, additionalProperties], ['object', ['title'], false]);
    const { openedAt, ...others } = properties as Record<string, Record<string, unknown>>;
    same([openedAt.type, openedAt.format], ['string', 'date-time']);
    const integerOrNull =
      target === 'openapi-3.0' ? { type: 'integer', nullable: true } : { type: ['integer', 'null'] };
    same(others, {
      title: { type: 'string', minLength: 1, maxLength: 80 },
      state: { type: 'string', enum: ['open', 'waiting', 'closed'] },
      priority: { ...integerOrNull, minimum: -32768, maximum: 32767 },
      notify: { type: 'boolean' },
    });
  }
}

async function filters() {
  const filter = createFilter(Ticket, {
    computed: { replyCount: { over: 'replies', value: SQL.count() } },
    fields: { title: { match: '$startsWith', ignoreCase: true }, state: true, replyCount: true },
    sort: ['replyCount', 'agent.name', 'title'],
    select: ['id', 'replyCount'],
    relations: { replies: { fields: ['score'], select: ['body'], where: { agentId: 1 }, include: true, maxLimit: 1 } },
    aggregates: { groupBy: ['state'], count: ['*'] },
    maxLimit: 4,
  });
  const found = async (request: string) => ids((await filter.fromQuery(request).run()).rows as { id: number }[]);
  same(await found(''), [1, 2, 3, 4]);
  same(await found('title=s'), [2]);
  same(await found('state[in]=open,waiting&sort=-agent.name,title'), [4, 8, 3, 1]);
  same(await found('replies[some][score][lt]=3'), [2]);
  same(
    json(
      await filter.fromJson({ where: { replyCount: { $gt: 0 } }, sort: ['replyCount'], include: ['replies'] }).run(),
    ),
    [
      { id: 3, replyCount: 1, replies: [] },
      { id: 2, replyCount: 2, replies: [{ body: 'Reindexed' }] },
      { id: 1, replyCount: 3, replies: [{ body: 'Is it plugged in?' }] },
    ],
  );
  same(await filter.fromQuery('title=s', { unscoped: 'live' }).count(), 2);
  same(
    await filter
      .aggregateFromJson({ groupBy: ['state'], select: { n: { $count: '*' } }, having: { n: { $gt: 1 } } })
      .run(),
    [{ state: 'open', n: 3 }],
  );
  await failure(FilterError, () => filter.fromQuery('orgId=2'));
}

export async function inputs() {
  await filters();
  await bodies();
  schemas();
}
