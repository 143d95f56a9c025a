CREATE EXTENSION citext;
CREATE TYPE ticket_state AS ENUM ('open', 'waiting', 'closed');

CREATE TABLE orgs (id serial PRIMARY KEY, slug citext NOT NULL UNIQUE);
CREATE TABLE agents (
  id serial PRIMARY KEY,
  org_id int NOT NULL REFERENCES orgs,
  manager_id int REFERENCES agents,
  email citext NOT NULL UNIQUE,
  name text,
  password_hash text,
  on_call boolean,
  skills text[] NOT NULL DEFAULT '{}',
  prefs jsonb,
  karma bigint NOT NULL DEFAULT 0,
  hired_on date,
  desk point
);
CREATE TABLE profiles (agent_id int PRIMARY KEY REFERENCES agents, bio text NOT NULL, avatar bytea);
CREATE TABLE tickets (
  id serial PRIMARY KEY,
  org_id int NOT NULL REFERENCES orgs,
  agent_id int REFERENCES agents,
  title text NOT NULL,
  state ticket_state NOT NULL DEFAULT 'open',
  priority smallint CHECK (priority > 0),
  fee numeric(8, 2),
  opened_at timestamptz NOT NULL DEFAULT now(),
  deleted_at timestamptz
);
CREATE TABLE replies (
  id serial PRIMARY KEY,
  ticket_id int NOT NULL REFERENCES tickets ON DELETE CASCADE,
  agent_id int REFERENCES agents,
  body text NOT NULL,
  score int,
  hidden boolean NOT NULL DEFAULT false
);
CREATE INDEX ON replies (ticket_id, id);
CREATE TABLE labels (
  id serial PRIMARY KEY,
  name citext NOT NULL UNIQUE,
  color text NOT NULL DEFAULT 'grey',
  uses int NOT NULL DEFAULT 0,
  retired boolean NOT NULL DEFAULT false
);
CREATE TABLE ticket_labels (
  ticket_id int REFERENCES tickets ON DELETE CASCADE,
  label_id int REFERENCES labels,
  source text NOT NULL DEFAULT 'manual',
  PRIMARY KEY (ticket_id, label_id)
);
CREATE TABLE attachments (id serial PRIMARY KEY, owner_type text, owner_id int, name text NOT NULL);
CREATE TABLE parts (org_id int REFERENCES orgs, sku text, stock int NOT NULL DEFAULT 0, PRIMARY KEY (org_id, sku));
CREATE TABLE shipments (
  id serial PRIMARY KEY,
  org_id int NOT NULL,
  sku text NOT NULL,
  quantity int NOT NULL,
  FOREIGN KEY (org_id, sku) REFERENCES parts
);
CREATE TABLE shifts (
  id serial PRIMARY KEY,
  email citext NOT NULL,
  hours int4range NOT NULL,
  stops point[],
  note text,
  EXCLUDE USING gist (hours WITH &&)
);
CREATE VIEW open_tickets AS SELECT id, title FROM tickets WHERE state = 'open' AND deleted_at IS NULL;
