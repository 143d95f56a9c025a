// The JSON of records, its exact type, and the way back from it.
import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import SQL from 'pgrecord';
import { Agent, Label, Reply, Ticket } from './models/index.js';
import { failure, hasType, json, same, stored } from './support.js';
import { Money, type Point, type Prefs } from './values.js';

interface AgentJson {
  id: number;
  orgId: number;
  managerId: number | null;
  email: string;
  name: string | null;
  onCall: boolean | null;
  skills: string[];
  prefs: Prefs | null;
  karma: string;
  hiredOn: string | null;
  desk: Point | null;
}

const annJson: AgentJson = {
  id: 1,
  orgId: 1,
  managerId: null,
  email: 'Ann@acme.test',
  name: 'Ann',
  onCall: true,
  skills: ['sql', 'node'],
  prefs: { theme: 'dark' },
  karma: '9007199254740993',
  hiredOn: '2020-02-29',
  desk: { x: 1, y: 2 },
};

class Anonymous extends Agent {
  static override privateFields = [...Agent.privateFields, 'email'] as SQL.PrivateFields<'passwordHash' | 'email'>;
}

class Chip extends Label {
  override toJSON() {
    return { text: this.name };
  }
}

/** An endpoint's helper, for any record. */
function reply<T extends { toJSON(): unknown }>(record: T) {
  return { result: record.toJSON() as ReturnType<T['toJSON']> };
}

async function exactTypes() {
  const ann = await Agent.findByPkOrThrow(1);
  hasType<AgentJson>()(ann.toJSON());
  hasType<AgentJson>()(new Agent().toJSON());
  hasType<SQL.JsonOf<Agent>>()(annJson);
  hasType<SQL.JsonOf<SQL.Instance<typeof Agent>>>()(annJson);
  same([ann.toJSON(), json(ann), reply(ann).result], [annJson, annJson, annJson]);
  // @ts-expect-error It is private.
  same(ann.toJSON().passwordHash, undefined);
  same([ann.passwordHash, 'passwordHash' in { ...ann }, inspect(ann).includes("'hash'")], ['hash', false, false]);
  same(ann.data(), { ...annJson, karma: 9007199254740993n });

  const anonymous = await Anonymous.findByPkOrThrow(1);
  const { email, ...rest } = annJson;
  hasType<Omit<AgentJson, 'email'>>()(anonymous.toJSON());
  same([anonymous.toJSON(), anonymous.email], [rest, email]);
  const chip = await Chip.findByPkOrThrow(1);
  hasType<{ text: string }>()(chip.toJSON());
  same(json([chip]), [{ text: 'Bug' }]);

  const ticket = await Ticket.findByPkOrThrow(2, {
    include: { agent: true, labels: { returns: ['name'] } },
    computed: { replyCount: { over: 'replies', value: SQL.count() } },
  });
  const { agent, ...shown } = ticket.toJSON();
  hasType<{
    id: number;
    orgId: number;
    agentId: number | null;
    title: string;
    state: 'open' | 'waiting' | 'closed';
    priority: number | null;
    fee: Money | null;
    openedAt: Date;
    deletedAt: Date | null;
    labels: { name: string }[];
    replyCount: number;
  }>()(shown);
  hasType<AgentJson>()(agent!.toJSON());
  hasType<SQL.JsonOf<typeof ticket>>()(ticket.toJSON());
  assert.ok(shown.openedAt instanceof Date);
  same(json(ticket), {
    id: 2,
    orgId: 1,
    agentId: 1,
    title: 'Slow search',
    state: 'closed',
    priority: 1,
    fee: '2.25',
    openedAt: '2024-01-01T10:00:00.123Z',
    deletedAt: null,
    agent: annJson,
    labels: [{ name: 'Bug' }],
    replyCount: 2,
  });
  same(json(await Agent.query({ id: 1 }).run()), [annJson]);

  // A computed value of a private field is private too.
  const leaky = await Ticket.findByPkOrThrow(1, { computed: { secret: { over: 'agent', value: 'passwordHash' } } });
  same([leaky.secret, JSON.stringify(leaky).includes('hash')], ['hash', false]);

  const row: SQL.Row<typeof Label> = { id: 1, name: 'Bug', color: 'red', uses: 4, retired: false };
  const loose: Record<string, unknown> = row;
  same(chip.data(), loose);
}

async function restoring() {
  const include = { agent: true, replies: true, lastReply: true, manager: true } as const;
  const found = await Ticket.findByPkOrThrow(2, { include });
  const cached = JSON.stringify(found.data({ includePrivate: true }), (_, value) =>
    typeof value === 'bigint' ? String(value) : value,
  );
  const ticket = new Ticket().restore(JSON.parse(cached)) as SQL.With<typeof Ticket, typeof include>;
  assert.ok(ticket.agent instanceof Agent && ticket.replies[0] instanceof Reply && ticket.lastReply instanceof Reply);
  same([ticket.isLoaded, ticket.isDirty(), ticket.manager], [true, false, null]);
  same([ticket.fee, ticket.openedAt], [new Money(225), new Date('2024-01-01T10:00:00.123Z')]);
  same([ticket.agent.karma, ticket.agent.passwordHash, ticket.agent.desk], [9007199254740993n, 'hash', { x: 1, y: 2 }]);
  same(json(ticket), json(found));

  // Only what changes is written, so the microseconds stay.
  same([await ticket.save(), await ticket.set({ title: 'Quick search' }).save()], [false, true]);
  same(await ticket.replies[1].set({ score: 8 }).save(), true);
  same(
    await stored(
      "SELECT title, to_char(opened_at, 'US'), score FROM tickets, replies WHERE tickets.id = 2 AND replies.id = 6",
    ),
    [['Quick search', '123457', 8]],
  );

  const ann = new Agent().restore(annJson);
  hasType<bigint>()(ann.karma);
  await ann.set({ name: 'Anne' }).save();
  same(await stored('SELECT name, password_hash FROM agents WHERE id = 1'), [['Anne', 'hash']]);
  same(new Agent().restore(ann.toJSON()).name, 'Anne');
  await failure(SQL.FieldNotFoundError, () => new Agent().restore(JSON.parse('{ "id": 1, "nmae": "Ann" }')));
}

export async function jsonTypes() {
  await exactTypes();
  await restoring();
}
