SELECT pg_catalog.set_config('search_path', '', false);
CREATE EXTENSION IF NOT EXISTS citext WITH SCHEMA public;
COMMENT ON EXTENSION citext IS 'data type for case-insensitive character strings';
CREATE EXTENSION IF NOT EXISTS pg_trgm WITH SCHEMA public;
COMMENT ON EXTENSION pg_trgm IS 'text similarity measurement and index searching based on trigrams';
CREATE TYPE public.ticket_state AS ENUM (
    'open',
    'waiting',
    'closed'
);
CREATE TABLE public.agents (
    id integer NOT NULL,
    org_id integer NOT NULL,
    manager_id integer,
    email public.citext NOT NULL,
    name text,
    password_hash text,
    on_call boolean,
    skills text[] DEFAULT '{}'::text[] NOT NULL,
    prefs jsonb,
    karma bigint DEFAULT 0 NOT NULL,
    hired_on date,
    desk point
);
CREATE SEQUENCE public.agents_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.agents_id_seq OWNED BY public.agents.id;
CREATE TABLE public.articles (
    id integer NOT NULL,
    org_id integer NOT NULL,
    slug text NOT NULL,
    title text NOT NULL,
    version integer DEFAULT 1 NOT NULL,
    updated_at timestamp with time zone,
    deleted_at timestamp with time zone,
    words tsvector GENERATED ALWAYS AS (to_tsvector('english'::regconfig, title)) STORED
);
CREATE SEQUENCE public.articles_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.articles_id_seq OWNED BY public.articles.id;
CREATE TABLE public.attachments (
    id integer NOT NULL,
    owner_type text,
    owner_id integer,
    name text NOT NULL
);
CREATE SEQUENCE public.attachments_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.attachments_id_seq OWNED BY public.attachments.id;
CREATE TABLE public.labels (
    id integer NOT NULL,
    name public.citext NOT NULL,
    color text DEFAULT 'grey'::text NOT NULL,
    uses integer DEFAULT 0 NOT NULL,
    retired boolean DEFAULT false NOT NULL
);
CREATE SEQUENCE public.labels_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.labels_id_seq OWNED BY public.labels.id;
CREATE TABLE public.tickets (
    id integer NOT NULL,
    org_id integer NOT NULL,
    agent_id integer,
    title text NOT NULL,
    state public.ticket_state DEFAULT 'open'::public.ticket_state NOT NULL,
    priority smallint,
    fee numeric(8,2),
    opened_at timestamp with time zone DEFAULT now() NOT NULL,
    deleted_at timestamp with time zone,
    CONSTRAINT tickets_priority_check CHECK ((priority > 0))
);
CREATE VIEW public.open_tickets AS
 SELECT tickets.id,
    tickets.title
   FROM public.tickets
  WHERE ((tickets.state = 'open'::public.ticket_state) AND (tickets.deleted_at IS NULL));
CREATE TABLE public.orgs (
    id integer NOT NULL,
    slug public.citext NOT NULL
);
CREATE SEQUENCE public.orgs_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.orgs_id_seq OWNED BY public.orgs.id;
CREATE TABLE public.parts (
    org_id integer NOT NULL,
    sku text NOT NULL,
    stock integer DEFAULT 0 NOT NULL
);
CREATE TABLE public.pgrecord_migrations (
    id bigint NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
ALTER TABLE public.pgrecord_migrations ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.pgrecord_migrations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.profiles (
    agent_id integer NOT NULL,
    bio text NOT NULL,
    avatar bytea
);
CREATE TABLE public.replies (
    id integer NOT NULL,
    ticket_id integer NOT NULL,
    agent_id integer,
    body text NOT NULL,
    score integer,
    hidden boolean DEFAULT false NOT NULL
);
CREATE SEQUENCE public.replies_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.replies_id_seq OWNED BY public.replies.id;
CREATE TABLE public.shifts (
    id integer NOT NULL,
    email public.citext NOT NULL,
    hours int4range NOT NULL,
    stops point[],
    note text
);
CREATE SEQUENCE public.shifts_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.shifts_id_seq OWNED BY public.shifts.id;
CREATE TABLE public.shipments (
    id integer NOT NULL,
    org_id integer NOT NULL,
    sku text NOT NULL,
    quantity integer NOT NULL
);
CREATE SEQUENCE public.shipments_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.shipments_id_seq OWNED BY public.shipments.id;
CREATE TABLE public.ticket_labels (
    ticket_id integer NOT NULL,
    label_id integer NOT NULL,
    source text DEFAULT 'manual'::text NOT NULL
);
CREATE SEQUENCE public.tickets_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.tickets_id_seq OWNED BY public.tickets.id;
ALTER TABLE ONLY public.agents ALTER COLUMN id SET DEFAULT nextval('public.agents_id_seq'::regclass);
ALTER TABLE ONLY public.articles ALTER COLUMN id SET DEFAULT nextval('public.articles_id_seq'::regclass);
ALTER TABLE ONLY public.attachments ALTER COLUMN id SET DEFAULT nextval('public.attachments_id_seq'::regclass);
ALTER TABLE ONLY public.labels ALTER COLUMN id SET DEFAULT nextval('public.labels_id_seq'::regclass);
ALTER TABLE ONLY public.orgs ALTER COLUMN id SET DEFAULT nextval('public.orgs_id_seq'::regclass);
ALTER TABLE ONLY public.replies ALTER COLUMN id SET DEFAULT nextval('public.replies_id_seq'::regclass);
ALTER TABLE ONLY public.shifts ALTER COLUMN id SET DEFAULT nextval('public.shifts_id_seq'::regclass);
ALTER TABLE ONLY public.shipments ALTER COLUMN id SET DEFAULT nextval('public.shipments_id_seq'::regclass);
ALTER TABLE ONLY public.tickets ALTER COLUMN id SET DEFAULT nextval('public.tickets_id_seq'::regclass);
INSERT INTO public.agents VALUES (1, 1, NULL, 'Ann@acme.test', 'Ann', 'hash', true, '{sql,node}', '{"theme": "dark"}', 9007199254740993, '2020-02-29', '(1,2)');
INSERT INTO public.agents VALUES (2, 1, 1, 'bob@acme.test', 'Bob', NULL, false, '{node}', NULL, 5, NULL, '(3.5,-4)');
INSERT INTO public.agents VALUES (3, 1, 1, 'cy@acme.test', NULL, NULL, NULL, '{}', NULL, 0, NULL, NULL);
INSERT INTO public.agents VALUES (4, 2, NULL, 'di@globex.test', 'Di', NULL, true, '{}', '{"theme": "light"}', 0, NULL, NULL);
INSERT INTO public.articles VALUES (1, 1, 'setup', 'Setting up', 1, NULL, NULL, DEFAULT);
INSERT INTO public.articles VALUES (2, 1, 'faq', 'Questions', 1, NULL, NULL, DEFAULT);
INSERT INTO public.articles VALUES (3, 2, 'billing', 'Billing', 1, NULL, NULL, DEFAULT);
INSERT INTO public.articles VALUES (4, 1, 'old', 'Old', 1, NULL, '2024-01-01 00:00:00+00', DEFAULT);
INSERT INTO public.attachments VALUES (1, 'ticket', 1, 'trace.log');
INSERT INTO public.attachments VALUES (2, 'ticket', 1, 'photo.png');
INSERT INTO public.attachments VALUES (3, 'reply', 1, 'plug.png');
INSERT INTO public.attachments VALUES (4, 'reply', 2, 'yes.gif');
INSERT INTO public.attachments VALUES (5, 'ticket', 5, 'spam.exe');
INSERT INTO public.labels VALUES (1, 'Bug', 'red', 4, false);
INSERT INTO public.labels VALUES (2, 'Urgent', 'orange', 2, false);
INSERT INTO public.labels VALUES (3, 'Idea', 'blue', 1, false);
INSERT INTO public.labels VALUES (4, 'Legacy', 'grey', 1, true);
INSERT INTO public.labels VALUES (5, 'Unused', 'grey', 0, false);
INSERT INTO public.orgs VALUES (1, 'Acme');
INSERT INTO public.orgs VALUES (2, 'Globex');
INSERT INTO public.orgs VALUES (3, 'Idle');
INSERT INTO public.parts VALUES (1, 'cable', 10);
INSERT INTO public.parts VALUES (1, 'mouse', 0);
INSERT INTO public.parts VALUES (2, 'cable', 7);
INSERT INTO public.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (1, '001_desk', 'ad4aac391adcf3e5b7ea9d9fed3170d59e45a6204a00a9a3920c1d6132a5900b', '2027-01-01 04:43:05.018584+00');
INSERT INTO public.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (2, '002_articles', '2e54b2b1fc11632a3c5811dad3d13d630ee6463413193e9f6447acec761788c1', '2027-01-01 04:43:05.076203+00');
INSERT INTO public.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (3, '003_search', '5e78ea6c94dedb6d34289f7c108c9334c8507a3aaab9b1f850e1bfa49541699e', '2027-01-01 04:43:05.084343+00');
INSERT INTO public.profiles VALUES (1, 'Leads', '\x616263646566');
INSERT INTO public.replies VALUES (1, 1, 1, 'Is it plugged in?', 5, false);
INSERT INTO public.replies VALUES (2, 1, 2, 'Yes', 1, false);
INSERT INTO public.replies VALUES (3, 1, 1, 'Thanks', 3, false);
INSERT INTO public.replies VALUES (4, 1, 3, 'Buy now', 9, true);
INSERT INTO public.replies VALUES (5, 2, 2, 'Thanks', 4, false);
INSERT INTO public.replies VALUES (6, 2, 1, 'Reindexed', 2, false);
INSERT INTO public.replies VALUES (7, 3, 2, 'Reset', NULL, false);
INSERT INTO public.replies VALUES (8, 5, 3, 'Gone', 7, false);
INSERT INTO public.replies VALUES (9, 6, 4, 'Paid', 6, false);
INSERT INTO public.shifts VALUES (1, 'ANN@ACME.TEST', '[8,12)', '{"(0,0)","(1,1.5)"}', NULL);
INSERT INTO public.shifts VALUES (2, 'bob@acme.test', '[12,16)', NULL, NULL);
INSERT INTO public.shipments VALUES (1, 1, 'cable', 2);
INSERT INTO public.shipments VALUES (2, 2, 'cable', 3);
INSERT INTO public.shipments VALUES (3, 1, 'cable', 4);
INSERT INTO public.ticket_labels VALUES (1, 1, 'manual');
INSERT INTO public.ticket_labels VALUES (1, 2, 'rule');
INSERT INTO public.ticket_labels VALUES (1, 4, 'manual');
INSERT INTO public.ticket_labels VALUES (2, 1, 'rule');
INSERT INTO public.ticket_labels VALUES (3, 2, 'manual');
INSERT INTO public.ticket_labels VALUES (5, 1, 'manual');
INSERT INTO public.ticket_labels VALUES (6, 1, 'manual');
INSERT INTO public.ticket_labels VALUES (8, 3, 'manual');
INSERT INTO public.tickets VALUES (1, 1, 1, 'No sound', 'open', 2, 10.50, '2024-01-01 10:00:00.123456+00', NULL);
INSERT INTO public.tickets VALUES (2, 1, 1, 'Slow search', 'closed', 1, 2.25, '2024-01-01 10:00:00.123457+00', NULL);
INSERT INTO public.tickets VALUES (3, 1, 2, 'Lost password', 'open', NULL, NULL, '2024-02-01 00:00:00+00', NULL);
INSERT INTO public.tickets VALUES (4, 1, NULL, 'Broken link', 'open', 2, 0.10, '2024-03-01 00:00:00+00', NULL);
INSERT INTO public.tickets VALUES (5, 1, 1, 'Spam', 'open', 3, NULL, '2024-03-02 00:00:00+00', '2024-03-03 00:00:00+00');
INSERT INTO public.tickets VALUES (6, 2, 4, 'Invoice', 'open', 1, 99.00, '2024-04-01 00:00:00+00', NULL);
INSERT INTO public.tickets VALUES (7, 2, 4, 'Twice', 'closed', NULL, NULL, '2024-04-02 00:00:00+00', '2024-04-03 00:00:00+00');
INSERT INTO public.tickets VALUES (8, 1, 2, 'Dark mode', 'waiting', NULL, NULL, '2024-02-01 00:00:00+00', NULL);
SELECT pg_catalog.setval('public.agents_id_seq', 4, true);
SELECT pg_catalog.setval('public.articles_id_seq', 4, true);
SELECT pg_catalog.setval('public.attachments_id_seq', 5, true);
SELECT pg_catalog.setval('public.labels_id_seq', 5, true);
SELECT pg_catalog.setval('public.orgs_id_seq', 3, true);
SELECT pg_catalog.setval('public.pgrecord_migrations_id_seq', 3, true);
SELECT pg_catalog.setval('public.replies_id_seq', 9, true);
SELECT pg_catalog.setval('public.shifts_id_seq', 2, true);
SELECT pg_catalog.setval('public.shipments_id_seq', 3, true);
SELECT pg_catalog.setval('public.tickets_id_seq', 8, true);
ALTER TABLE ONLY public.agents
    ADD CONSTRAINT agents_email_key UNIQUE (email);
ALTER TABLE ONLY public.agents
    ADD CONSTRAINT agents_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.articles
    ADD CONSTRAINT articles_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.attachments
    ADD CONSTRAINT attachments_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.labels
    ADD CONSTRAINT labels_name_key UNIQUE (name);
ALTER TABLE ONLY public.labels
    ADD CONSTRAINT labels_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.orgs
    ADD CONSTRAINT orgs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.orgs
    ADD CONSTRAINT orgs_slug_key UNIQUE (slug);
ALTER TABLE ONLY public.parts
    ADD CONSTRAINT parts_pkey PRIMARY KEY (org_id, sku);
ALTER TABLE ONLY public.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_name_key UNIQUE (name);
ALTER TABLE ONLY public.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.profiles
    ADD CONSTRAINT profiles_pkey PRIMARY KEY (agent_id);
ALTER TABLE ONLY public.replies
    ADD CONSTRAINT replies_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.shifts
    ADD CONSTRAINT shifts_hours_excl EXCLUDE USING gist (hours WITH &&);
ALTER TABLE ONLY public.shifts
    ADD CONSTRAINT shifts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.shipments
    ADD CONSTRAINT shipments_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.ticket_labels
    ADD CONSTRAINT ticket_labels_pkey PRIMARY KEY (ticket_id, label_id);
ALTER TABLE ONLY public.tickets
    ADD CONSTRAINT tickets_pkey PRIMARY KEY (id);
CREATE UNIQUE INDEX articles_slug_idx ON public.articles USING btree (slug) WHERE (deleted_at IS NULL);
CREATE INDEX replies_ticket_id_id_idx ON public.replies USING btree (ticket_id, id);
CREATE INDEX tickets_title_search ON public.tickets USING gin (title public.gin_trgm_ops);
ALTER TABLE ONLY public.agents
    ADD CONSTRAINT agents_manager_id_fkey FOREIGN KEY (manager_id) REFERENCES public.agents(id);
ALTER TABLE ONLY public.agents
    ADD CONSTRAINT agents_org_id_fkey FOREIGN KEY (org_id) REFERENCES public.orgs(id);
ALTER TABLE ONLY public.articles
    ADD CONSTRAINT articles_org_id_fkey FOREIGN KEY (org_id) REFERENCES public.orgs(id);
ALTER TABLE ONLY public.parts
    ADD CONSTRAINT parts_org_id_fkey FOREIGN KEY (org_id) REFERENCES public.orgs(id);
ALTER TABLE ONLY public.profiles
    ADD CONSTRAINT profiles_agent_id_fkey FOREIGN KEY (agent_id) REFERENCES public.agents(id);
ALTER TABLE ONLY public.replies
    ADD CONSTRAINT replies_agent_id_fkey FOREIGN KEY (agent_id) REFERENCES public.agents(id);
ALTER TABLE ONLY public.replies
    ADD CONSTRAINT replies_ticket_id_fkey FOREIGN KEY (ticket_id) REFERENCES public.tickets(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.shipments
    ADD CONSTRAINT shipments_org_id_sku_fkey FOREIGN KEY (org_id, sku) REFERENCES public.parts(org_id, sku);
ALTER TABLE ONLY public.ticket_labels
    ADD CONSTRAINT ticket_labels_label_id_fkey FOREIGN KEY (label_id) REFERENCES public.labels(id);
ALTER TABLE ONLY public.ticket_labels
    ADD CONSTRAINT ticket_labels_ticket_id_fkey FOREIGN KEY (ticket_id) REFERENCES public.tickets(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.tickets
    ADD CONSTRAINT tickets_agent_id_fkey FOREIGN KEY (agent_id) REFERENCES public.agents(id);
ALTER TABLE ONLY public.tickets
    ADD CONSTRAINT tickets_org_id_fkey FOREIGN KEY (org_id) REFERENCES public.orgs(id);
