SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA other_tools;
CREATE TYPE public.member_role AS ENUM (
    'reader',
    'admin'
);
CREATE TABLE other_tools.pgrecord_migrations (
    id bigint NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
ALTER TABLE other_tools.pgrecord_migrations ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME other_tools.pgrecord_migrations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.members (
    id integer NOT NULL,
    email text NOT NULL,
    name text,
    secret text,
    age integer,
    role public.member_role DEFAULT 'reader'::public.member_role NOT NULL,
    active boolean,
    tags text[] DEFAULT '{}'::text[] NOT NULL,
    prefs jsonb,
    joined_at timestamp with time zone DEFAULT now() NOT NULL,
    CONSTRAINT members_age_check CHECK ((age >= 0))
);
CREATE VIEW public.adults AS
 SELECT members.id,
    members.email
   FROM public.members
  WHERE (members.age >= 18);
CREATE TABLE public.books (
    id integer NOT NULL,
    title text NOT NULL,
    price numeric
);
CREATE SEQUENCE public.books_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.books_id_seq OWNED BY public.books.id;
CREATE TABLE public.cards (
    member_id integer NOT NULL,
    code text NOT NULL
);
CREATE TABLE public.loans (
    member_id integer NOT NULL,
    book_id integer NOT NULL
);
ALTER TABLE public.members ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.members_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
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
ALTER TABLE ONLY public.books ALTER COLUMN id SET DEFAULT nextval('public.books_id_seq'::regclass);
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (1, '01_dbmate', '68f60dbf6c9211d25c26522cf11c3350fead36e23fe81b0d2a38698373e01b38', '2026-12-21 04:16:44.886665+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (2, '02_tern', '5ff499ff8bc656a43acb4151f38bab29ac5d9b57b5fe6fe2174fa4a71e745ed8', '2026-12-21 04:16:44.893825+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (3, '03_a_down', 'febd90bc02b2faf19c4de7b938879c1e88ad915c3cc2fe887d4c0e5fecdae01d', '2026-12-21 04:16:44.896607+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (4, '03_a_up', '6d51e258cb323b98bf07dd6658c78c08adaf998a8e717f85e02d9c7ce869608b', '2026-12-21 04:16:44.900234+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (5, '04_goose', '7753844bb52e182e0f44f1d63bca1077e72eeb53a9b07afc2fe2399aa20f15a0', '2026-12-21 04:16:44.902104+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (6, '05_mybatis', 'd44f66b4289f59c8bda6bb283d80fbd4a771a13013154836ad87dcb73c8c9cb3', '2026-12-21 04:16:44.908449+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (7, '06_a.up', '664d691f1561d639bbcb21db95e4098505cfb5a5f945d32f72571da388fe1034', '2026-12-21 04:16:44.910235+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (8, '07.undo.a', '09cf02507e45cb3ae50a46e6353f76bd95dd5fef3430e31e4bf709ea1c88deab', '2026-12-21 04:16:44.912448+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (9, '08_both', '9ca53559b824a3762385ee64f3def5ebcde61ca90b2cf43c238d89fa99ebaafe', '2026-12-21 04:16:44.916412+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (10, '09_node', '8fad5ce10892a1eb522abd9ce1a48d9eee6105a3c215964bcb7d59cd619b71ad', '2026-12-21 04:16:44.918211+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (11, '10.10__c', '26401761936e5736e56bb55a54370c9a080505fdd909457c9cfc08c5f88e34a7', '2026-12-21 04:16:44.925143+00');
INSERT INTO other_tools.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (12, '10.9__b', '6cb5067f950c93f479aa2965376ffeecf2670754f62187bf254f011c264b20cd', '2026-12-21 04:16:44.926355+00');
INSERT INTO public.books VALUES (1, 'Emma', 1.50);
INSERT INTO public.books VALUES (2, 'Ulysses', 2.25);
INSERT INTO public.cards VALUES (1, 'A1');
INSERT INTO public.loans VALUES (1, 1);
INSERT INTO public.loans VALUES (1, 2);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (1, 'ann', 'Ann Lee', 's', 30, 'reader', true, '{a,b}', '{"theme": {"dark": true}}', '2024-01-01 10:00:00.123456+00');
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (2, 'bob', 'Bob', NULL, 17, 'reader', false, '{b}', NULL, '2024-01-01 10:00:00.123457+00');
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (3, 'cy', NULL, NULL, NULL, 'reader', NULL, '{}', NULL, '2024-03-01 00:00:00+00');
INSERT INTO public.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (1, '001_club', '7b0e994c0ec2cd6c3997ddc4a73a59b28bb01877c94b05bd4de513f3d1b21340', '2026-12-20 18:05:37.889015+00');
INSERT INTO public.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (2, '002_rows', '3990aab259c1b283c231fe0e0e09c85ce47af9dcd368d9e6e88dd77ed4614099', '2026-12-20 18:05:37.910019+00');
INSERT INTO public.pgrecord_migrations OVERRIDING SYSTEM VALUE VALUES (3, '003_index', '472669af3726622dc455305013c905bda19778817095ef63b8379024b8e6bdc1', '2026-12-20 18:05:37.919303+00');
SELECT pg_catalog.setval('other_tools.pgrecord_migrations_id_seq', 12, true);
SELECT pg_catalog.setval('public.books_id_seq', 2, true);
SELECT pg_catalog.setval('public.members_id_seq', 3, true);
SELECT pg_catalog.setval('public.pgrecord_migrations_id_seq', 3, true);
ALTER TABLE ONLY other_tools.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_name_key UNIQUE (name);
ALTER TABLE ONLY other_tools.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.books
    ADD CONSTRAINT books_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.cards
    ADD CONSTRAINT cards_pkey PRIMARY KEY (member_id);
ALTER TABLE ONLY public.loans
    ADD CONSTRAINT loans_pkey PRIMARY KEY (member_id, book_id);
ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_email_key UNIQUE (email);
ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_name_key UNIQUE (name);
ALTER TABLE ONLY public.pgrecord_migrations
    ADD CONSTRAINT pgrecord_migrations_pkey PRIMARY KEY (id);
CREATE INDEX members_age ON public.members USING btree (age);
ALTER TABLE ONLY public.cards
    ADD CONSTRAINT cards_member_id_fkey FOREIGN KEY (member_id) REFERENCES public.members(id);
ALTER TABLE ONLY public.loans
    ADD CONSTRAINT loans_book_id_fkey FOREIGN KEY (book_id) REFERENCES public.books(id);
ALTER TABLE ONLY public.loans
    ADD CONSTRAINT loans_member_id_fkey FOREIGN KEY (member_id) REFERENCES public.members(id);
