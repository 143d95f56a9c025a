-- The folder `models` is generated without this file and then with it, so each change leaves it something to remember.
ALTER TABLE posts ADD editor_id int REFERENCES authors;
UPDATE posts SET editor_id = 2 WHERE id = 1;
CREATE TABLE tag (code text PRIMARY KEY);
ALTER TABLE authors DROP pin;

-- pgrecord: down
ALTER TABLE authors ADD pin text;
DROP TABLE tag;
ALTER TABLE posts DROP editor_id;
