SELECT 8;
---- create above / drop below ----
SELECT -8;
-- pgrecord: down
SELECT -8;
