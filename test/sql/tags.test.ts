import SQL, { sql } from 'pgrecord';
import { expect, test } from 'vitest';
import { collect } from '../support/async.js';
import { threeMembers, useClub } from '../support/club.js';

useClub(threeMembers);

test('the calls that run SQL are template tags, which bind every value', async () => {
  const [name, options] = ["x' OR true --", { camelCase: false }];
  expect(await SQL.rows`SELECT branch_id FROM members WHERE email = ${name} OR ${sql`id = ${1}`}`).toEqual([
    { branchId: null },
  ]);
  expect(await SQL.firstRow`SELECT id FROM members WHERE email = ${name}`).toBeNull();
  expect(await SQL.oneRow`SELECT ${[1]}::int[] AS a_b, ${options}::jsonb AS c, ${null}::int, ${4}::int AS d`).toEqual({
    aB: [1],
    c: options,
    int4: null,
    d: 4,
  });
  expect((await SQL.query`DELETE FROM members WHERE id > ${1}`).rowCount).toBe(2);
  expect(await collect(SQL.streamRows`SELECT id FROM members`)).toEqual([{ id: 1 }]);
  await expect(SQL.rows`SELECT ${undefined}`).rejects.toThrow('undefined');
  await expect(SQL.rows(['SELECT 1'])).rejects.toThrow('must be a string');
});

test('columns lets only its keys of a body through', async () => {
  const columns = ['email', 'joinedAt', 'role', 'age'];
  const body = JSON.parse(
    '{ "email": "dee", "joinedAt": "2024-01-01", "id": 9, "secret": "s", "joined_at": "x", "__proto__": { "role": "admin" } }',
  );
  const rows = [body, { ...body, email: 'eve', role: 'staff', age: undefined }];
  expect(await SQL.rows`INSERT INTO members ${sql.values(rows, { columns })} RETURNING id, role, secret`).toEqual([
    { id: 4, role: 'reader', secret: null },
    { id: 5, role: 'staff', secret: null },
  ]);
  const changes = sql.set({ age: null, role: undefined, secret: 'mine' }, { columns });
  expect(await SQL.oneRow`UPDATE members SET ${changes} WHERE id = 1 RETURNING age, role, secret`).toEqual({
    age: null,
    role: 'reader',
    secret: 's1',
  });
  expect(sql.set({ aB: 1, c: 2 }, { columns: ['aB'], snakeCase: false }).text).toBe('"aB" = $1');
  for (const helper of [sql.set, sql.values]) {
    expect(() => helper({ id: 1 }, { columns })).toThrow('none of the keys');
    expect(() => helper('text', { columns })).toThrow('expected an object');
    for (const wrong of [undefined, [], 'email'])
      expect(() => helper(body, { columns: wrong })).toThrow('array of keys');
  }
});
