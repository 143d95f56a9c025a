import SQL from 'pgrecord';
import { beforeEach, expect, test } from 'vitest';
import { idField, recordClass } from '../support/club.js';
import { useDatabase } from '../support/database.js';

const db =
  useDatabase(`CREATE TABLE files (id serial PRIMARY KEY, name text, bytes bytea, body text, lines text[], doc jsonb);
  CREATE FUNCTION rewrite() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF NEW.name = 'cleared' THEN NEW.bytes = NULL; NEW.body = NULL; END IF;
    IF NEW.name = 'cut' THEN NEW.bytes = substr(NEW.bytes, 2); NEW.body = substr(NEW.body, 2); END IF;
    RETURN NEW; END $$;
  CREATE TRIGGER rewrite BEFORE INSERT OR UPDATE ON files FOR EACH ROW EXECUTE FUNCTION rewrite()`);
beforeEach(() => db.pool.query('TRUNCATE files RESTART IDENTITY'));
const text = { type: 'text' };
const File = recordClass('files', {
  id: idField,
  name: text,
  bytes: { type: 'bytea' },
  body: text,
  lines: { ...text, array: true },
  doc: { type: 'jsonb' },
});
const bytes = () => Buffer.alloc(1e6, Buffer.from([0, 92, 65, 255]));

test('an array element of 50 MB of quotes is stored and read', async () => {
  const line = '"'.repeat(50e6);
  await new File({ lines: [line] }).save();
  expect((await File.findByPk(1)).lines[0] === line).toBe(true);
});

test('a document with millions of escapes and a long number can be edited', async () => {
  await new File({ doc: { id: '12345678901234567890', text: '"\n'.repeat(4e6) } }).save();
  const file = await File.findByPk(1);
  file.doc.edited = true;
  expect([await file.save(), await File.count({ doc: SQL.jsonPath('edited', true) })]).toEqual([true, 1]);
});

test('large bytes pass through every write, in either output form', async () => {
  const file = new File({ bytes: bytes() });
  const saving = file.save();
  file.bytes[0] = 1;
  await saving;
  expect(file.isDirty()).toBe(true);
  file.bytes[0] = 0;
  expect(file.isDirty()).toBe(false);
  await File.insertMany([{ bytes: bytes() }, { bytes: null }]);
  await File.updateWhere({ id: 3 }, { bytes: bytes() });
  await File.copyFrom([{ bytes: new Uint8Array(bytes()) }]);
  await file.delete();
  await file.save();
  const found = await File.find(db.newPool({ options: '-c bytea_output=escape' }));
  expect(found.map((one) => one.bytes.equals(bytes()))).toEqual([true, true, true, true]);
});

test('a save reads a large value back only if it differs from what the record has', () =>
  SQL.connected(async (conn) => {
    const received = async (work) => {
      const before = conn.connection.stream.bytesRead;
      await work();
      return conn.connection.stream.bytesRead - before;
    };
    const fresh = new File({ bytes: bytes(), body: 'é'.repeat(1e6) });
    expect(await received(() => fresh.save())).toBeLessThan(1000);
    for (const file of [fresh, await File.findByPk(1)]) {
      expect(await received(() => file.set('name', `${file.name}!`).save())).toBeLessThan(1000);
      expect([file.bytes.length, file.body.length, file.isDirty()]).toEqual([1e6, 1e6, false]);
    }
    await fresh.set('name', 'cut').save();
    expect([fresh.bytes.length, fresh.body.length]).toEqual([1e6 - 1, 1e6 - 1]);
    await fresh.set('name', 'cleared').save();
    expect([fresh.bytes, fresh.body, fresh.isDirty()]).toEqual([null, null, false]);
  }));
