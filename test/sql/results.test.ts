import { inspect } from 'node:util';
import pg from 'pg';
import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

const db = useDatabase();

test.each(['SELECT 1 AS one', 'SELECT 1; SELECT 2'])('the result of %s shows nothing of its client', async (text) => {
  const result = await SQL.query(text);
  for (const shown of [JSON.stringify(result), inspect(result, { depth: null, showHidden: true })]) {
    expect(shown).toContain('SELECT');
    expect(shown).not.toMatch(/secretKey|connectionParameters|postgres/);
  }
});

test('a result is parsed by the type parsers of its pool', async () => {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT4, (text) => `int ${text}`);
  const { rows } = await SQL.query('SELECT 1 AS one', [], { pool: db.newPool({ types }) });
  expect(rows).toEqual([{ one: 'int 1' }]);
});
