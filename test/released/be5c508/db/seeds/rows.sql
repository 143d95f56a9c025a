TRUNCATE orgs, agents, profiles, tickets, replies, labels, ticket_labels, attachments, parts, shipments, shifts, articles
  RESTART IDENTITY;

INSERT INTO orgs (slug) VALUES ('Acme'), ('Globex'), ('Idle');
INSERT INTO agents (org_id, manager_id, email, name, password_hash, on_call, skills, prefs, karma, hired_on, desk) VALUES
  (1, NULL, 'Ann@acme.test', 'Ann', 'hash', true, '{sql,node}', '{"theme": "dark"}', 9007199254740993, '2020-02-29', '(1,2)'),
  (1, 1, 'bob@acme.test', 'Bob', NULL, false, '{node}', NULL, 5, NULL, '(3.5,-4)'),
  (1, 1, 'cy@acme.test', NULL, NULL, NULL, '{}', NULL, 0, NULL, NULL),
  (2, NULL, 'di@globex.test', 'Di', NULL, true, '{}', '{"theme": "light"}', 0, NULL, NULL);
INSERT INTO profiles VALUES (1, 'Leads', 'abcdef');
INSERT INTO tickets (org_id, agent_id, title, state, priority, fee, opened_at, deleted_at) VALUES
  (1, 1, 'No sound', 'open', 2, 10.50, '2024-01-01 10:00:00.123456Z', NULL),
  (1, 1, 'Slow search', 'closed', 1, 2.25, '2024-01-01 10:00:00.123457Z', NULL),
  (1, 2, 'Lost password', 'open', NULL, NULL, '2024-02-01Z', NULL),
  (1, NULL, 'Broken link', 'open', 2, 0.10, '2024-03-01Z', NULL),
  (1, 1, 'Spam', 'open', 3, NULL, '2024-03-02Z', '2024-03-03Z'),
  (2, 4, 'Invoice', 'open', 1, 99, '2024-04-01Z', NULL),
  (2, 4, 'Twice', 'closed', NULL, NULL, '2024-04-02Z', '2024-04-03Z'),
  (1, 2, 'Dark mode', 'waiting', NULL, NULL, '2024-02-01Z', NULL);
INSERT INTO replies (ticket_id, agent_id, body, score, hidden) VALUES
  (1, 1, 'Is it plugged in?', 5, false), (1, 2, 'Yes', 1, false), (1, 1, 'Thanks', 3, false), (1, 3, 'Buy now', 9, true),
  (2, 2, 'Thanks', 4, false), (2, 1, 'Reindexed', 2, false), (3, 2, 'Reset', NULL, false), (5, 3, 'Gone', 7, false),
  (6, 4, 'Paid', 6, false);
INSERT INTO labels (name, color, uses, retired) VALUES
  ('Bug', 'red', 4, false), ('Urgent', 'orange', 2, false), ('Idea', 'blue', 1, false), ('Legacy', 'grey', 1, true),
  ('Unused', 'grey', 0, false);
INSERT INTO ticket_labels VALUES
  (1, 1, 'manual'), (1, 2, 'rule'), (1, 4, 'manual'), (2, 1, 'rule'), (3, 2, 'manual'), (5, 1, 'manual'),
  (6, 1, 'manual'), (8, 3, 'manual');
INSERT INTO attachments (owner_type, owner_id, name) VALUES
  ('ticket', 1, 'trace.log'), ('ticket', 1, 'photo.png'), ('reply', 1, 'plug.png'), ('reply', 2, 'yes.gif'),
  ('ticket', 5, 'spam.exe');
INSERT INTO parts VALUES (1, 'cable', 10), (1, 'mouse', 0), (2, 'cable', 7);
INSERT INTO shipments (org_id, sku, quantity) VALUES (1, 'cable', 2), (2, 'cable', 3), (1, 'cable', 4);
INSERT INTO shifts (email, hours, stops, note) VALUES
  ('ANN@ACME.TEST', '[8,12)', '{"(0,0)","(1,1.5)"}', NULL), ('bob@acme.test', '[12,16)', NULL, NULL);
INSERT INTO articles (org_id, slug, title, deleted_at) VALUES
  (1, 'setup', 'Setting up', NULL), (1, 'faq', 'Questions', NULL), (2, 'billing', 'Billing', NULL),
  (1, 'old', 'Old', '2024-01-01Z');
