-- Up Migration
SELECT 9;
-- Down Migration: all of it
SELECT -9;
