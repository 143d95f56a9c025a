CREATE TYPE member_role AS ENUM ('reader', 'admin');
CREATE TABLE members (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  email text NOT NULL UNIQUE,
  name text,
  secret text,
  age int CHECK (age >= 0),
  role member_role NOT NULL DEFAULT 'reader',
  active boolean,
  tags text[] NOT NULL DEFAULT '{}',
  prefs jsonb,
  joined_at timestamptz NOT NULL DEFAULT now()
);
CREATE TABLE cards (member_id int PRIMARY KEY REFERENCES members, code text NOT NULL);
CREATE TABLE books (id serial PRIMARY KEY, title text NOT NULL, price numeric);
CREATE TABLE loans (member_id int REFERENCES members, book_id int REFERENCES books, PRIMARY KEY (member_id, book_id));
CREATE VIEW adults AS SELECT id, email FROM members WHERE age >= 18;

-- pgrecord: down
DROP VIEW adults;
DROP TABLE loans, books, cards, members;
DROP TYPE member_role;
