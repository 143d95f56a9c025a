CREATE TABLE users (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  username text NOT NULL UNIQUE,
  email text NOT NULL UNIQUE,
  password_hash text NOT NULL,
  bio text,
  image text
);

CREATE TABLE follows (
  follower_id int REFERENCES users ON DELETE CASCADE,
  followee_id int REFERENCES users ON DELETE CASCADE,
  PRIMARY KEY (follower_id, followee_id)
);
CREATE INDEX ON follows (followee_id);

CREATE TABLE articles (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  author_id int NOT NULL REFERENCES users ON DELETE CASCADE,
  slug text NOT NULL UNIQUE,
  title text NOT NULL,
  description text NOT NULL,
  body text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  updated_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON articles (author_id);
CREATE INDEX ON articles (created_at, id);

CREATE TABLE tags (name text PRIMARY KEY);

CREATE TABLE article_tags (
  article_id int REFERENCES articles ON DELETE CASCADE,
  tag_name text REFERENCES tags,
  PRIMARY KEY (article_id, tag_name)
);
CREATE INDEX ON article_tags (tag_name);

CREATE TABLE favorites (
  article_id int REFERENCES articles ON DELETE CASCADE,
  user_id int REFERENCES users ON DELETE CASCADE,
  PRIMARY KEY (article_id, user_id)
);
CREATE INDEX ON favorites (user_id);

CREATE TABLE comments (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  article_id int NOT NULL REFERENCES articles ON DELETE CASCADE,
  author_id int NOT NULL REFERENCES users ON DELETE CASCADE,
  body text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  updated_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON comments (article_id);

-- pgrecord: down
DROP TABLE comments, favorites, article_tags, tags, articles, follows, users;
