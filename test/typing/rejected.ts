import type pg from 'pg';
import SQL from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { Book, Loan, Member } from './models.js';

declare const pool: pg.Pool;
declare const member: Member;
declare function use(value: unknown): void;
const wrongCondition = SQL.or({ age: 'old' });

// @ts-expect-error a wrong property
member.mail = 'a';
// @ts-expect-error a wrong property type
member.age = 'old';
// @ts-expect-error null in a NOT NULL field
member.email = null;
// @ts-expect-error a generated field
member.shout = 'A';
// @ts-expect-error a wrong key in a typed document
member.prefs.theme.light = true;
// @ts-expect-error a wrong key for set
member.set('mail', 'a');
// @ts-expect-error a wrong value for set
member.set('age', 'old');
// @ts-expect-error a wrong key for load
await member.load({ mail: 'a' });
// @ts-expect-error a wrong key for the constructor
new Member({ mail: 'a' });
// @ts-expect-error a wrong value for the constructor
new Member({ role: 'owner' });
// @ts-expect-error a wrong field
await Member.find({ id: 1, mail: 'a' });
// @ts-expect-error a wrong field after a pool
await Member.find(pool, { id: 1, mail: 'a' });
// @ts-expect-error a wrong field without the interface line
await Book.findOne({ name: 'a' });
// @ts-expect-error a wrong value type
await Member.find({ age: 'old' });
// @ts-expect-error a wrong type in a list
await Member.find({ age: [1, 'old'] });
// @ts-expect-error a wrong label
await Member.count({ role: 'owner' });
// @ts-expect-error a wrong type in a comparison
await Member.find({ age: SQL.greaterThan('old') });
// @ts-expect-error a wrong type in a list comparison
await Member.find({ age: SQL.in(['old']) });
// @ts-expect-error a wrong field inside or
await Member.find(SQL.or({ id: 1 }, { id: 2, mail: 'a' }));
// @ts-expect-error a wrong field deep inside
await Member.find(SQL.and(SQL.not({ id: 2, mail: 'a' })));
// @ts-expect-error a wrong value inside or
await Member.find({ id: SQL.or(1, 'two') });
// @ts-expect-error a condition that was built elsewhere
await Member.find(wrongCondition);
const wrongInside = SQL.or({ id: 1 }, SQL.not({ age: SQL.or(1, 'old') }));
// @ts-expect-error a nested condition that was built elsewhere
await Member.find(wrongInside);
// @ts-expect-error field keys under a field
await Member.find({ id: SQL.or({ age: 1 }) });
// @ts-expect-error a sub-query of another type
await Member.find({ id: Book.query().returns('title') });
// @ts-expect-error a sub-query without returns
await Member.find({ id: Book.query() });
// @ts-expect-error a wrong field in a relation test
await Member.find({ loans: SQL.some({ fee: 1, fine: 1 }) });
// @ts-expect-error a wrong orderBy key
await Member.find({}, { orderBy: 'mail' });
// @ts-expect-error a wrong direction
await Member.find({}, { orderBy: ['age', 'down'] });
// @ts-expect-error a wrong chained orderBy key
Member.query().orderBy('mail');
// @ts-expect-error a wrong returns key
await Member.find({}, { returns: ['id', 'mail'] });
// @ts-expect-error a field that was not returned
use((await Member.find({}, { returns: ['id'] }))[0].age);
// @ts-expect-error a private field in plain objects
use((await Member.find({}, { output: 'object' }))[0].secret);
// @ts-expect-error a misspelt option
await Member.find({}, { limit: 1, order: 'id' });
// @ts-expect-error a wrong relation
await Member.find({}, { include: { loans: true, loan: true } });
// @ts-expect-error a wrong nested relation
await Member.find({}, { include: { loans: { include: { book: true, books: true } } } });
// @ts-expect-error a wrong field in an include
await Member.find({}, { include: { loans: { where: { fee: 1, fine: 1 } } } });
// @ts-expect-error a relation that was not included
use(member.loans);
// @ts-expect-error a result that may be null
use((await Member.findByPk(1)).id);
// @ts-expect-error a wrong key type
await Member.findByPk({ id: 1 });
// @ts-expect-error half a composite key
await Loan.findByPk({ memberId: 1 });
// @ts-expect-error a wrong foreign key
SQL.hasMany(() => Loan, 'member');
// @ts-expect-error a wrong field to insert
await Member.insertMany([{ email: 'a', mail: 'a' }]);
// @ts-expect-error a generated field to update
await Member.updateWhere({ id: 1 }, { shout: 'A' });
// @ts-expect-error a sum of text
await Member.aggregate({}, { select: { total: SQL.sum('email') } });
// @ts-expect-error having on a field that is not in the result
await Member.aggregate({}, { groupBy: 'role', having: { age: 1 } });
// @ts-expect-error a wrong field in a filter
createFilter(Member, { fields: ['mail'] });
// @ts-expect-error a wrong field in the filter of a relation
createFilter(Member, { relations: { loans: { fields: ['fine'] } } });

declare const flag: boolean;
// @ts-expect-error a result that may be a stream
use((await Member.find({}, { stream: flag })).length);
// @ts-expect-error a relation that may not be included
use((await Member.find({}, { include: flag ? { loans: true } : undefined }))[0].loans.length);
// @ts-expect-error a method of an included record after data()
use((await Member.findByPkOrThrow(1, { include: { loans: true } })).data().loans[0].save);

// @ts-expect-error: not a field
await Member.deleteWhere({ id: 1 }, { returns: 'nope' });
// @ts-expect-error: not an option
await Member.updateWhere({ id: 1 }, { age: 1 }, { returns: 'id', return: 'id' });
// @ts-expect-error: a count has no rows
(await Member.insertMany([], { returns: [] })).map(String);
// @ts-expect-error: one condition only
SQL.not({ id: 1 }, { id: 2 });
