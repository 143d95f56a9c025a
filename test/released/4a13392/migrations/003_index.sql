-- pgrecord: no-transaction
CREATE INDEX CONCURRENTLY members_age ON members (age);

-- pgrecord: down
DROP INDEX members_age;
