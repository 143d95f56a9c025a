SELECT 2;
---- create above / drop below ----
SELECT -2;
