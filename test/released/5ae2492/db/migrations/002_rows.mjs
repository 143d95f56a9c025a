export async function up(conn) {
  await conn.query(`
    INSERT INTO authors (email, name, age, active, skills, settings, password_hash, api_token, mentor_id) VALUES
      ('ann', 'Ann Lee', 30, true, '{a,b}', '{"theme": {"dark": true}}', 'hash', 'token', NULL),
      ('bob', 'Bob', 17, false, '{b}', NULL, NULL, NULL, 1),
      ('cy', NULL, NULL, NULL, '{}', NULL, NULL, NULL, 1),
      ('di', 'Di', 70, true, '{}', NULL, NULL, NULL, 2);
    INSERT INTO profiles VALUES (1, 'Writes', 'abcdef');
    INSERT INTO posts (author_id, slug, title, state, words, price, views, edited_at) VALUES
      (1, 'alpha', 'Alpha', 'live', 100, 1.5, 10, '2024-01-01 10:00:00.123456Z'),
      (1, 'beta', 'Beta', 'live', 300, 2.25, 20, '2024-01-01 10:00:00.123457Z'),
      (1, 'gamma', 'Gamma', 'draft', 200, NULL, 0, NULL),
      (2, 'delta', 'Delta', 'live', 50, 4, 5, '2024-03-01Z'),
      (2, 'epsilon', 'Epsilon', 'draft', 400, NULL, 0, NULL),
      (NULL, 'zeta', 'Zeta', 'draft', 10, NULL, 0, NULL);
    INSERT INTO comments (post_id, parent_id, body_text, score) VALUES
      (1, NULL, 'first', 5), (1, 1, 'reply', 1), (1, 2, 'reply again', 3), (2, NULL, 'nice', 4),
      (4, NULL, 'hm', NULL), (4, 5, 'yes', 2);
    INSERT INTO tags (name) VALUES ('sql'), ('node'), ('misc'), ('unused');
    INSERT INTO post_tags VALUES (1, 1), (1, 2), (1, 3), (2, 1), (4, 1), (4, 2)`);
}
