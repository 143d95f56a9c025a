CREATE EXTENSION pg_trgm;
CREATE INDEX tickets_title_search ON tickets USING gin (title gin_trgm_ops);

-- pgrecord: down
DROP INDEX tickets_title_search;
DROP EXTENSION pg_trgm;
