export async function up(conn) {
  await conn.query(`
    INSERT INTO members (email, name, secret, age, active, tags, prefs, joined_at) VALUES
      ('ann', 'Ann Lee', 's', 30, true, '{a,b}', '{"theme": {"dark": true}}', '2024-01-01 10:00:00.123456Z'),
      ('bob', 'Bob', NULL, 17, false, '{b}', NULL, '2024-01-01 10:00:00.123457Z'),
      ('cy', NULL, NULL, NULL, NULL, '{}', NULL, '2024-03-01Z');
    INSERT INTO cards VALUES (1, 'A1');
    INSERT INTO books (title, price) VALUES ('Emma', 1.50), ('Ulysses', 2.25);
    INSERT INTO loans VALUES (1, 1), (1, 2)`);
}
