SELECT email FROM authors WHERE age > :age ORDER BY id;
