-- +goose NO TRANSACTION
-- +goose Up
SELECT 4;
-- pgrecord: down
SELECT -4;
