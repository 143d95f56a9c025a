CREATE TYPE genre AS ENUM ('novel', 'poetry', 'science');

CREATE TABLE authors (
  id serial PRIMARY KEY,
  name text NOT NULL UNIQUE,
  email text
);

CREATE TABLE books (
  id serial PRIMARY KEY,
  author_id integer NOT NULL REFERENCES authors,
  title text NOT NULL,
  genre genre NOT NULL,
  tags text[] NOT NULL DEFAULT '{}',
  added_at timestamptz NOT NULL DEFAULT now()
);
COMMENT ON COLUMN books.tags IS 'Free-form labels.';

INSERT INTO authors (name, email) VALUES ('Anonymous', 'anonymous@example.com');
INSERT INTO books (author_id, title, genre) SELECT 1, 'Volume ' || n, 'poetry' FROM generate_series(1, 2500) AS n;
