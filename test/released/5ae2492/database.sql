SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA history;
CREATE TYPE public.post_state AS ENUM (
    'draft',
    'live'
);
CREATE TABLE history.pgrecord_migrations (
    id bigint NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
ALTER TABLE history.pgrecord_migrations ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME history.pgrecord_migrations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.audit_log (
    id integer NOT NULL,
    line text NOT NULL
);
CREATE SEQUENCE public.audit_log_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.audit_log_id_seq OWNED BY public.audit_log.id;
CREATE TABLE public.authors (
    id integer NOT NULL,
    email text NOT NULL,
    name text,
    age integer,
    active boolean,
    skills text[] DEFAULT '{}'::text[] NOT NULL,
    settings jsonb,
    password_hash text,
    api_token text,
    mentor_id integer,
    CONSTRAINT authors_age_check CHECK ((age >= 0))
);
ALTER TABLE public.authors ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.authors_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.comments (
    id integer NOT NULL,
    post_id integer NOT NULL,
    parent_id integer,
    body_text text NOT NULL,
    score integer
);
CREATE SEQUENCE public.comments_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.comments_id_seq OWNED BY public.comments.id;
CREATE TABLE public.posts (
    id integer NOT NULL,
    author_id integer,
    slug text NOT NULL,
    title text NOT NULL,
    state public.post_state DEFAULT 'draft'::public.post_state NOT NULL,
    words integer DEFAULT 0 NOT NULL,
    price numeric,
    views bigint DEFAULT 0 NOT NULL,
    version integer DEFAULT 1 NOT NULL,
    edited_at timestamp with time zone,
    editor_id integer
);
CREATE VIEW public.live_posts AS
 SELECT posts.id,
    posts.title
   FROM public.posts
  WHERE (posts.state = 'live'::public.post_state);
CREATE TABLE public.post_tags (
    post_id integer NOT NULL,
    tag_id integer NOT NULL,
    source text
);
CREATE SEQUENCE public.posts_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.posts_id_seq OWNED BY public.posts.id;
CREATE TABLE public.profiles (
    author_id integer NOT NULL,
    bio text NOT NULL,
    photo bytea
);
CREATE TABLE public.tag (
    code text NOT NULL
);
CREATE TABLE public.tags (
    id integer NOT NULL,
    name text NOT NULL
);
CREATE SEQUENCE public.tags_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.tags_id_seq OWNED BY public.tags.id;
ALTER TABLE ONLY public.audit_log ALTER COLUMN id SET DEFAULT nextval('public.audit_log_id_seq'::regclass);
ALTER TABLE ONLY public.comments ALTER COLUMN id SET DEFAULT nextval('public.comments_id_seq'::regclass);
ALTER TABLE ONLY public.posts ALTER COLUMN id SET DEFAULT nextval('public.posts_id_seq'::regclass);
ALTER TABLE ONLY public.tags ALTER COLUMN id SET DEFAULT nextval('public.tags_id_seq'::regclass);
INSERT INTO history.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (1, '001_press', '3dd70370192d418c9fa6fbe8679e9858a186ea4486c58a20d6b6a66219eb35ed', '2026-12-24 21:01:00.478062+00');
INSERT INTO history.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (2, '002_rows', 'df944469c307fb77322407d187466c361c10311075d1fac4e4f9b379b075c59f', '2026-12-24 21:01:00.516351+00');
INSERT INTO history.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (4, '003_editors', '506ed6a71f0a018f5f3a5a62b3c1c03fa52a57e70e2f69ab1b2d715a370a1c75', '2026-12-24 21:01:01.834184+00');
INSERT INTO public.authors OVERRIDING SYSTEM VALUE VALUES (1, 'ann', 'Ann Lee', 30, true, '{a,b}', '{"theme": {"dark": true}}', 'hash', 'token', NULL);
INSERT INTO public.authors OVERRIDING SYSTEM VALUE VALUES (2, 'bob', 'Bob', 17, false, '{b}', NULL, NULL, NULL, 1);
INSERT INTO public.authors OVERRIDING SYSTEM VALUE VALUES (3, 'cy', NULL, NULL, NULL, '{}', NULL, NULL, NULL, 1);
INSERT INTO public.authors OVERRIDING SYSTEM VALUE VALUES (4, 'di', 'Di', 70, true, '{}', NULL, NULL, NULL, 2);
INSERT INTO public.comments VALUES (1, 1, NULL, 'first', 5);
INSERT INTO public.comments VALUES (2, 1, 1, 'reply', 1);
INSERT INTO public.comments VALUES (3, 1, 2, 'reply again', 3);
INSERT INTO public.comments VALUES (4, 2, NULL, 'nice', 4);
INSERT INTO public.comments VALUES (5, 4, NULL, 'hm', NULL);
INSERT INTO public.comments VALUES (6, 4, 5, 'yes', 2);
INSERT INTO public.post_tags VALUES (1, 1, NULL);
INSERT INTO public.post_tags VALUES (1, 2, NULL);
INSERT INTO public.post_tags VALUES (1, 3, NULL);
INSERT INTO public.post_tags VALUES (2, 1, NULL);
INSERT INTO public.post_tags VALUES (4, 1, NULL);
INSERT INTO public.post_tags VALUES (4, 2, NULL);
INSERT INTO public.posts VALUES (2, 1, 'beta', 'Beta', 'live', 300, 2.25, 20, 1, '2024-01-01 10:00:00.123457+00', NULL);
INSERT INTO public.posts VALUES (3, 1, 'gamma', 'Gamma', 'draft', 200, NULL, 0, 1, NULL, NULL);
INSERT INTO public.posts VALUES (4, 2, 'delta', 'Delta', 'live', 50, 4, 5, 1, '2024-03-01 00:00:00+00', NULL);
INSERT INTO public.posts VALUES (5, 2, 'epsilon', 'Epsilon', 'draft', 400, NULL, 0, 1, NULL, NULL);
INSERT INTO public.posts VALUES (6, NULL, 'zeta', 'Zeta', 'draft', 10, NULL, 0, 1, NULL, NULL);
INSERT INTO public.posts VALUES (1, 1, 'alpha', 'Alpha', 'live', 100, 1.5, 10, 1, '2024-01-01 10:00:00.123456+00', 2);
INSERT INTO public.profiles VALUES (1, 'Writes', '\x616263646566');
INSERT INTO public.tags VALUES (1, 'sql');
INSERT INTO public.tags VALUES (2, 'node');
INSERT INTO public.tags VALUES (3, 'misc');
INSERT INTO public.tags VALUES (4, 'unused');
SELECT pg_catalog.setval('history.pgrecord_migrations_id_seq', 4, true);
SELECT pg_catalog.setval('public.audit_log_id_seq', 1, false);
SELECT pg_catalog.setval('public.authors_id_seq', 4, true);
SELECT pg_catalog.setval('public.comments_id_seq', 6, true);
SELECT pg_catalog.setval('public.posts_id_seq', 6, true);
SELECT pg_catalog.setval('public.tags_id_seq', 4, true);
ALTER TABLE ONLY history.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_name_key UNIQUE (name);
ALTER TABLE ONLY history.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.audit_log
    ADD CONSTRAINT audit_log_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.authors
    ADD CONSTRAINT authors_email_key UNIQUE (email);
ALTER TABLE ONLY public.authors
    ADD CONSTRAINT authors_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.comments
    ADD CONSTRAINT comments_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.post_tags
    ADD CONSTRAINT post_tags_pkey PRIMARY KEY (post_id, tag_id);
ALTER TABLE ONLY public.posts
    ADD CONSTRAINT posts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.posts
    ADD CONSTRAINT posts_slug_key UNIQUE (slug);
ALTER TABLE ONLY public.profiles
    ADD CONSTRAINT profiles_pkey PRIMARY KEY (author_id);
ALTER TABLE ONLY public.tag
    ADD CONSTRAINT tag_pkey PRIMARY KEY (code);
ALTER TABLE ONLY public.tags
    ADD CONSTRAINT tags_name_key UNIQUE (name);
ALTER TABLE ONLY public.tags
    ADD CONSTRAINT tags_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.authors
    ADD CONSTRAINT authors_mentor_id_fkey FOREIGN KEY (mentor_id) REFERENCES public.authors(id);
ALTER TABLE ONLY public.comments
    ADD CONSTRAINT comments_parent_id_fkey FOREIGN KEY (parent_id) REFERENCES public.comments(id);
ALTER TABLE ONLY public.comments
    ADD CONSTRAINT comments_post_id_fkey FOREIGN KEY (post_id) REFERENCES public.posts(id);
ALTER TABLE ONLY public.post_tags
    ADD CONSTRAINT post_tags_post_id_fkey FOREIGN KEY (post_id) REFERENCES public.posts(id);
ALTER TABLE ONLY public.post_tags
    ADD CONSTRAINT post_tags_tag_id_fkey FOREIGN KEY (tag_id) REFERENCES public.tags(id);
ALTER TABLE ONLY public.posts
    ADD CONSTRAINT posts_author_id_fkey FOREIGN KEY (author_id) REFERENCES public.authors(id);
ALTER TABLE ONLY public.posts
    ADD CONSTRAINT posts_editor_id_fkey FOREIGN KEY (editor_id) REFERENCES public.authors(id);
ALTER TABLE ONLY public.profiles
    ADD CONSTRAINT profiles_author_id_fkey FOREIGN KEY (author_id) REFERENCES public.authors(id);
CREATE PUBLICATION press WITH (publish = 'insert, update, delete, truncate');
ALTER PUBLICATION press ADD TABLE ONLY public.post_tags;
ALTER PUBLICATION press ADD TABLE ONLY public.tags;
