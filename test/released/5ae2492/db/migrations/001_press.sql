CREATE TYPE post_state AS ENUM ('draft', 'live');
CREATE TABLE authors (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  email text NOT NULL UNIQUE,
  name text,
  age int CHECK (age >= 0),
  active boolean,
  skills text[] NOT NULL DEFAULT '{}',
  settings jsonb,
  password_hash text,
  api_token text,
  pin text,
  mentor_id int REFERENCES authors
);
CREATE TABLE profiles (author_id int PRIMARY KEY REFERENCES authors, bio text NOT NULL, photo bytea);
CREATE TABLE posts (
  id serial PRIMARY KEY,
  author_id int REFERENCES authors,
  slug text NOT NULL UNIQUE,
  title text NOT NULL,
  state post_state NOT NULL DEFAULT 'draft',
  words int NOT NULL DEFAULT 0,
  price numeric,
  views bigint NOT NULL DEFAULT 0,
  version int NOT NULL DEFAULT 1,
  edited_at timestamptz
);
CREATE TABLE comments (
  id serial PRIMARY KEY,
  post_id int NOT NULL REFERENCES posts,
  parent_id int REFERENCES comments,
  body_text text NOT NULL,
  score int
);
CREATE TABLE tags (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
CREATE TABLE post_tags (
  post_id int REFERENCES posts,
  tag_id int REFERENCES tags,
  source text,
  PRIMARY KEY (post_id, tag_id)
);
CREATE TABLE audit_log (id serial PRIMARY KEY, line text NOT NULL);
CREATE VIEW live_posts AS SELECT id, title FROM posts WHERE state = 'live';
CREATE PUBLICATION press FOR TABLE tags, post_tags;
