INSERT INTO books (title) VALUES ('Seeded');
