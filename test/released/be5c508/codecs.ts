// Codecs, from the project file and in a class written by hand, and other values that have to come back as they went in.
import SQL, { sql } from 'pgrecord';
import { Agent, Profile, Ticket } from './models/index.js';
import { collect, failure, hasType, ids, json, refusedFields, same, stored } from './support.js';
import { Money, money, type Point, point } from './values.js';

const range = {
  parse: (text: string) => text.slice(1, -1).split(',').map(Number) as [number, number],
  serialize: ([from, to]: [number, number]) => `[${from},${to})`,
};

/** Like encryption, it gives another text each time. */
let nonce = 0;
const sealed = {
  parse: (text: string) => ({ text: text.slice(text.indexOf(':') + 1) }),
  serialize: ({ text }: { text: string }) => `${++nonce}:${text}`,
};

type RoundId = number & { readonly brand: 'round' };

class Round extends SQL.Model {
  static table = 'shifts';
  static fields = {
    id: { type: SQL.type.serial as SQL.Narrowed<'serial', RoundId>, primaryKey: true },
    who: { type: SQL.type.citext, name: 'email', nullable: false },
    hours: { type: SQL.type.other, codec: range, nullable: false },
    stops: { type: SQL.type.other, codec: point, array: true },
    note: { type: SQL.type.text, codec: sealed },
  } as const;
  static relations = { agent: SQL.belongsTo(() => Agent, 'who', 'email') };
}

async function generated() {
  const ticket = await Ticket.findByPkOrThrow(1, { include: { agent: { include: { tickets: { returns: 'fee' } } } } });
  hasType<Money | null>()(ticket.fee);
  hasType<Point | null>()(ticket.agent!.desk);
  hasType<SQL.FieldValue<typeof Ticket, 'fee'>[]>()(ticket.agent!.tickets);
  same(
    [ticket.fee, ticket.agent!.desk, ticket.agent!.tickets],
    [new Money(1050), { x: 1, y: 2 }, [new Money(1050), new Money(225)]],
  );
  same(ids(await Ticket.find({ fee: new Money(225) })), [2]);
  same(ids(await Ticket.find({ fee: [new Money(10), new Money(1050)] })), [1, 4]);
  same(ids(await Ticket.find({ fee: SQL.lessThan(new Money(300)) })), [2, 4]);
  const computed = {
    doubled: { type: SQL.type.numeric, codec: money, sql: sql`fee * 2` },
    desk: { over: 'agent', value: 'desk' },
  } as const;
  same(await Ticket.findByPk(2, { computed, returns: ['doubled', 'desk'] }), {
    doubled: new Money(450),
    desk: { x: 1, y: 2 },
  });

  ticket.fee = new Money(1050);
  same(await ticket.save(), false);
  ticket.fee.cents += 1;
  same([ticket.isFieldDirty('fee'), ticket.data({ asLoaded: true }).fee], [true, new Money(1050)]);
  same([await ticket.save(), await stored('SELECT fee FROM tickets WHERE id = 1')], [true, [['10.51']]]);
  await ticket.set({ fee: sql`fee + 1` }).save();
  same([ticket.fee, json(ticket.data({ fields: ['fee'] }))], [new Money(1151), { fee: '11.51' }]);
  same(await refusedFields(() => Ticket.updateWhere({ id: 1 }, { fee: new Money(-1) })), ['fee']);
  same(await Ticket.updateWhere({ id: 3 }, { fee: new Money(7) }, { returns: 'fee' }), [new Money(7)]);
}

async function handWritten() {
  const round = await Round.findOneOrThrow({ who: 'ann@acme.test' });
  hasType<RoundId>()(round.id);
  hasType<[number, number]>()(round.hours);
  hasType<Point[] | null>()(round.stops);
  same(
    [round.hours, round.stops],
    [
      [8, 12],
      [
        { x: 0, y: 0 },
        { x: 1, y: 1.5 },
      ],
    ],
  );
  same((await Round.include(round, { agent: true })).agent?.id, 1);
  round.stops!.push({ x: 2, y: 2 });
  round.note = { text: 'late' };
  same([await round.save(), await round.save()], [true, false]);
  round.note.text = 'early';
  same(await round.save(), true);
  same(await stored("SELECT stops::text, split_part(note, ':', 2) FROM shifts WHERE id = 1"), [
    ['{"(0,0)","(1,1.5)","(2,2)"}', 'early'],
  ]);

  const row = (from: number) => ({
    who: 'cy@acme.test',
    hours: [from, from + 1] as [number, number],
    stops: [{ x: from, y: -1 }],
    note: { text: 'a "b", (c)\\\n' },
  });
  await Round.insertMany([row(20), row(21)]);
  await Round.copyFrom([row(22)]);
  same(
    await collect(Round.find({ who: 'CY@acme.test' }, { stream: true, returns: ['who', 'hours', 'stops', 'note'] })),
    [row(20), row(21), row(22)],
  );
  await failure(SQL.ExclusionViolationError, () => Round.create(row(9)));
}

async function awkwardValues() {
  // Each of these means something in the text of a row or an array.
  const texts = ['', ' ', 'NULL', '"', '\\', '(a,"b")', '{;}', "it's\n\t😀"];
  const values = texts.map((text, i) => ({
    orgId: 3,
    managerId: 4,
    email: `${i}@idle.test`,
    name: text,
    skills: [text, ...texts],
    karma: -(2n ** 63n),
    hiredOn: '0044-03-15 BC',
  }));
  const returns = ['orgId', 'managerId', 'email', 'name', 'skills', 'karma', 'hiredOn'] as const;
  same(await Agent.insertMany(values, { returns }), values);
  same(await Agent.insertMany(values, { returns, onConflict: { target: 'email', keep: true } }), values);
  const di = await Agent.findByPkOrThrow(4, {
    include: { org: { include: { agents: { include: { reports: { returns } } } } } },
  });
  same(di.org.agents[0].reports, values);

  const avatar = Buffer.from([0, 34, 92, 255]);
  await Profile.create({ agentId: 4, bio: '', avatar });
  same((await Agent.include(di, { profile: true })).profile?.data(), { agentId: 4, bio: '', avatar });
  await di.set({ prefs: SQL.jsonNull }).save();
  same([di.prefs, await stored('SELECT prefs::text FROM agents WHERE id = 4')], [null, [['null']]]);
  same((await failure(SQL.InvalidValueError, () => di.set({ name: 'a\0' }).save())).field, 'name');

  // The two tickets were opened a microsecond apart.
  const { tickets } = await Agent.findByPkOrThrow(1, { include: { tickets: true } });
  same(ids(await Ticket.find({ openedAt: tickets[1].openedAt })), [2]);
}

export async function codecs() {
  await generated();
  await handWritten();
  await awkwardValues();
}
