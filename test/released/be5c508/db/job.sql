SELECT slug FROM orgs WHERE id > :after ORDER BY id;
