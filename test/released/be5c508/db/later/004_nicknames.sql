ALTER TABLE agents ADD nickname citext;
UPDATE agents SET nickname = upper(name);
