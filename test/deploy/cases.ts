// Migrations whose effect on traffic is in question. Each has tables of its own, for whose names `@` stands.
import { NO_TRANSACTION as BARE } from './project.js';

export const TABLES = `
  CREATE TYPE @_mood AS ENUM ('calm', 'cross');
  CREATE DOMAIN @_code AS text;
  CREATE TABLE @_parents (id serial PRIMARY KEY);
  CREATE TABLE @ (id serial PRIMARY KEY, n int NOT NULL, rank int NOT NULL DEFAULT 1, name varchar(20), note text,
    price numeric(8, 2), at timestamp, parent_id int, mood @_mood, code @_code);`;

export const rowsOf = (count) => `
  INSERT INTO @_parents SELECT FROM generate_series(1, ${count});
  INSERT INTO @ (n, name, note, parent_id) SELECT i, 'name ' || i, 'note', i FROM generate_series(1, ${count}) i;`;

const CHECKED = 'ALTER TABLE @ ADD CONSTRAINT @_n CHECK (n > 0) NOT VALID;';
const VALIDATE = 'ALTER TABLE @ VALIDATE CONSTRAINT @_n;';
const FOREIGN = 'ALTER TABLE @ ADD CONSTRAINT @_n FOREIGN KEY (parent_id) REFERENCES @_parents';
const ONLY_NOT_NULL = ['ALTER TABLE @ ADD CONSTRAINT @_n CHECK (note IS NOT NULL) NOT VALID;', VALIDATE];
const FILL = 'UPDATE @ SET more = n;';
const swap = (type, from) => [`ALTER TABLE @ ADD more ${type};`, `UPDATE @ SET more = ${from};`];
const UNIQUE = [
  `${BARE}CREATE UNIQUE INDEX CONCURRENTLY @_u ON @ (id, rank);`,
  'ALTER TABLE @ ADD UNIQUE USING INDEX @_u;',
];
const PARTITIONED = `CREATE TABLE @_all (id int, n int) PARTITION BY RANGE (id);
  CREATE TABLE @_low PARTITION OF @_all FOR VALUES FROM (0) TO (1000000);`;
const VIEW = 'CREATE MATERIALIZED VIEW @_view AS SELECT id FROM @;';
const allowed = (statement) => [`-- pgrecord: allow, as the table can wait\n${statement}`];

/**
 * `lock` and `classes` have words of the remedy that such a finding is to have, and `safely` the files that follow it.
 * `before` is in the migration that is deployed already, `fill` gives its tables rows, and `traffic` is what the
 * application does beside the migration.
 */
export const CASES = [
  { sql: 'ALTER TABLE @ ADD more int;' },
  { sql: 'ALTER TABLE @ ADD more int NOT NULL DEFAULT 0;' },
  { sql: 'ALTER TABLE @ ADD more timestamptz NOT NULL DEFAULT now();' },
  { sql: 'ALTER TABLE @ ADD more int REFERENCES @_parents;' },
  ...[
    'uuid DEFAULT gen_random_uuid()',
    'serial',
    'int GENERATED ALWAYS AS IDENTITY',
    'int GENERATED ALWAYS AS (n * 2) STORED',
  ].map((column) => ({
    sql: `ALTER TABLE @ ADD more ${column};`,
    lock: 'Add a plain column',
    safely: ['ALTER TABLE @ ADD more int; ALTER TABLE @ ALTER more SET DEFAULT random() * 9;', FILL],
  })),
  {
    sql: 'CREATE DOMAIN @_positive AS int CHECK (VALUE > 0); ALTER TABLE @ ADD more @_positive;',
    lock: 'without constraints',
    safely: swap('int', 'n'),
  },
  {
    sql: 'ALTER TABLE @ ADD more int CHECK (more > 0);',
    lock: 'NOT VALID',
    safely: ['ALTER TABLE @ ADD more int, ADD CONSTRAINT @_n CHECK (more > 0) NOT VALID;', VALIDATE],
  },
  {
    sql: 'ALTER TABLE @ ADD more int UNIQUE;',
    lock: 'USING INDEX',
    safely: ['ALTER TABLE @ ADD more int;', ...UNIQUE],
  },
  { sql: `ALTER TABLE @ ADD more int;\n${FILL}`, lock: 'later migration', safely: swap('int', 'n') },
  {
    sql: 'ALTER TABLE @ ADD more int; UPDATE @ SET more = 1 WHERE id > 0;',
    lock: 'later migration',
    safely: swap('int', 1),
  },
  { sql: 'ALTER TABLE @ ADD more int; UPDATE @ SET more = 1 WHERE id = 5;' },
  {
    before: 'CREATE INDEX ON @ (rank);',
    sql: 'ALTER TABLE @ ADD more int; UPDATE @ SET more = 1 WHERE rank = 1;',
    lock: 'later migration',
    safely: swap('int', 1),
  },
  {
    sql: 'ALTER TABLE @ ADD more int; SELECT count(id) FROM @_parents;',
    lock: 'later migration',
    safely: ['ALTER TABLE @ ADD more int;', 'SELECT count(id) FROM @_parents;'],
  },
  { sql: "UPDATE @ SET note = 'new'; ALTER TABLE @ ADD more int;" },
  { sql: `${BARE}ALTER TABLE @ ADD more int;\n${FILL}` },
  {
    sql: `${BARE}BEGIN; ALTER TABLE @ ADD more int; ${FILL} COMMIT;`,
    lock: 'later migration',
    safely: swap('int', 'n'),
  },
  {
    sql: 'ALTER TABLE @ ADD more int NOT NULL DEFAULT 0; ALTER TABLE @ ALTER more DROP DEFAULT;',
    classes: 'Give the column a default',
    safely: ['ALTER TABLE @ ADD more int NOT NULL DEFAULT 0;'],
  },
  { sql: 'ALTER TABLE @ ALTER n TYPE bigint;', lock: 'Add a new column', safely: swap('bigint', 'n') },
  { sql: 'ALTER TABLE @ ALTER name TYPE varchar(40);' },
  { sql: 'ALTER TABLE @ ALTER name TYPE text;' },
  { before: 'CREATE INDEX ON @ (name);', sql: 'ALTER TABLE @ ALTER name TYPE varchar(40);' },
  { sql: 'ALTER TABLE @ ALTER name TYPE varchar(15);', lock: 'Add a new column', safely: swap('varchar(15)', 'name') },
  {
    before: 'CREATE INDEX ON @ (note);',
    sql: 'ALTER TABLE @ ALTER note TYPE text COLLATE "POSIX";',
    lock: 'Add a new column',
    safely: swap('text COLLATE "POSIX"', 'note'),
  },
  {
    before: "ALTER TABLE @ ADD CONSTRAINT @_n CHECK (name <> '');",
    sql: 'ALTER TABLE @ ALTER name TYPE varchar(40);',
    lock: 'Drop the constraints',
    safely: [
      "ALTER TABLE @ DROP CONSTRAINT @_n, ALTER name TYPE varchar(40), ADD CONSTRAINT @_n CHECK (name <> '') NOT VALID;",
      VALIDATE,
    ],
  },
  { sql: 'ALTER TABLE @ ALTER price TYPE numeric(12, 2);' },
  {
    sql: 'ALTER TABLE @ ALTER price TYPE numeric(12, 4);',
    lock: 'Add a new column',
    safely: swap('numeric(12, 4)', 'price'),
  },
  { sql: "SET LOCAL timezone = 'UTC'; ALTER TABLE @ ALTER at TYPE timestamptz;" },
  {
    sql: "SET LOCAL timezone = 'Europe/Paris'; ALTER TABLE @ ALTER at TYPE timestamptz;",
    lock: 'Add a new column',
    safely: swap('timestamptz', 'at'),
  },
  {
    sql: 'ALTER TABLE @ ALTER note TYPE int USING length(note);',
    lock: 'Add a new column',
    classes: 'Add a new column',
    safely: swap('int', 'length(note)'),
  },
  {
    sql: 'ALTER TABLE @ ALTER note SET NOT NULL;',
    lock: 'CHECK (column IS NOT NULL)',
    safely: [ONLY_NOT_NULL[0], `${VALIDATE} ALTER TABLE @ ALTER note SET NOT NULL;`],
  },
  { before: ONLY_NOT_NULL.join(''), sql: 'ALTER TABLE @ ALTER note SET NOT NULL;' },
  { sql: 'ALTER TABLE @ ALTER n DROP NOT NULL;' },
  { sql: 'ALTER TABLE @ ALTER n SET DEFAULT 5;' },
  {
    sql: 'ALTER TABLE @ ALTER rank DROP DEFAULT;',
    classes: 'always sets the column',
    safely: allowed('ALTER TABLE @ ALTER rank DROP DEFAULT;'),
  },
  { sql: 'ALTER TABLE @ ADD CHECK (n > 0);', lock: 'NOT VALID', safely: [CHECKED, VALIDATE] },
  { sql: CHECKED },
  { before: CHECKED, sql: VALIDATE },
  { sql: `${CHECKED}\n${VALIDATE}`, lock: 'later migration', safely: [CHECKED, VALIDATE] },
  { sql: `${FOREIGN};`, lock: 'NOT VALID', safely: [`${FOREIGN} NOT VALID;`, VALIDATE] },
  { sql: `${FOREIGN} NOT VALID;` },
  {
    sql: 'CREATE TABLE @_new (id int PRIMARY KEY, own int); CREATE INDEX ON @_new (own); ALTER TABLE @_new ADD FOREIGN KEY (own) REFERENCES @;',
  },
  {
    sql: 'CREATE TABLE @_new (id int REFERENCES @); INSERT INTO @_new SELECT id FROM @;',
    lock: 'later migration',
    safely: ['CREATE TABLE @_new (id int REFERENCES @);', 'INSERT INTO @_new SELECT id FROM @;'],
  },
  { sql: 'CREATE TABLE @_new AS SELECT * FROM @;' },
  { sql: 'ALTER TABLE @ ADD UNIQUE (id, rank);', lock: 'USING INDEX', safely: UNIQUE },
  {
    sql: 'ALTER TABLE @ ADD EXCLUDE USING btree (id WITH =);',
    lock: 'pgrecord: allow',
    safely: allowed('ALTER TABLE @ ADD EXCLUDE USING btree (id WITH =);'),
  },
  ...['CREATE INDEX ON @ (n);', 'DO $$ BEGIN CREATE INDEX ON @ (n); END $$;', `${BARE}CREATE INDEX ON @ (n);`].map(
    (sql) => ({
      sql,
      lock: 'CREATE INDEX CONCURRENTLY',
      safely: [`${BARE}CREATE INDEX CONCURRENTLY ON @ (n);`],
    }),
  ),
  { sql: `${BARE}CREATE INDEX CONCURRENTLY ON @ (n);` },
  { before: 'CREATE INDEX @_i ON @ (n);', sql: 'CREATE INDEX IF NOT EXISTS @_i ON @ (n); DROP INDEX @_i;' },
  { sql: 'REINDEX TABLE @;', lock: 'REINDEX ... CONCURRENTLY', safely: [`${BARE}REINDEX TABLE CONCURRENTLY @;`] },
  { sql: `${BARE}REINDEX TABLE CONCURRENTLY @;` },
  ...['CLUSTER @ USING @_pkey;', 'ALTER TABLE @ SET UNLOGGED;', "ALTER DOMAIN @_code ADD CHECK (VALUE <> '');"].map(
    (sql) => ({ sql, lock: 'pgrecord: allow', safely: allowed(sql) }),
  ),
  { sql: `${BARE}VACUUM FULL @;`, lock: 'pgrecord: allow', safely: [BARE + allowed('VACUUM FULL @;')] },
  { sql: 'TRUNCATE @; CREATE INDEX ON @ (n);' },
  { sql: "ALTER TABLE @ SET (fillfactor = 70); COMMENT ON TABLE @ IS 'x';" },
  { sql: 'CREATE TRIGGER t BEFORE UPDATE ON @ FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();' },
  {
    before: PARTITIONED,
    fill: 'INSERT INTO @_all SELECT id FROM @;',
    traffic: 'INSERT INTO @_all VALUES (1)',
    sql: 'CREATE INDEX ON @_all (n);',
    lock: 'ON ONLY',
    safely: [
      'CREATE INDEX @_i ON ONLY @_all (n);',
      `${BARE}CREATE INDEX CONCURRENTLY @_j ON @_low (n);`,
      'ALTER INDEX @_i ATTACH PARTITION @_j;',
    ],
  },
  {
    before: `${PARTITIONED} CREATE TABLE @_high (id int, n int);`,
    fill: 'INSERT INTO @_high SELECT 1000000 + id FROM @;',
    traffic: 'INSERT INTO @_high VALUES (1000001)',
    sql: 'ALTER TABLE @_all ATTACH PARTITION @_high FOR VALUES FROM (1000000) TO (MAXVALUE);',
    lock: 'bounds of the partition',
    safely: [
      'ALTER TABLE @_high ADD CONSTRAINT @_n CHECK (id IS NOT NULL AND id >= 1000000) NOT VALID;',
      'ALTER TABLE @_high VALIDATE CONSTRAINT @_n; ALTER TABLE @_all ATTACH PARTITION @_high FOR VALUES FROM (1000000) TO (MAXVALUE);',
    ],
  },
  {
    before: `${PARTITIONED} CREATE TABLE @_rest PARTITION OF @_all DEFAULT;`,
    fill: 'INSERT INTO @_all SELECT -id FROM @;',
    traffic: 'INSERT INTO @_all VALUES (-1)',
    sql: 'CREATE TABLE @_high PARTITION OF @_all FOR VALUES FROM (1000000) TO (MAXVALUE);',
    lock: 'default partition',
    safely: [
      'ALTER TABLE @_rest ADD CONSTRAINT @_n CHECK (id < 1000000) NOT VALID;',
      'ALTER TABLE @_rest VALIDATE CONSTRAINT @_n; CREATE TABLE @_high PARTITION OF @_all FOR VALUES FROM (1000000) TO (MAXVALUE);',
    ],
  },
  {
    before: `${PARTITIONED} CREATE INDEX ON @_all (n); CREATE TABLE @_high (id int NOT NULL CHECK (id >= 1000000), n int);`,
    fill: 'INSERT INTO @_high SELECT 1000000 + id FROM @;',
    traffic: 'INSERT INTO @_high VALUES (1000001)',
    sql: 'ALTER TABLE @_all ATTACH PARTITION @_high FOR VALUES FROM (1000000) TO (MAXVALUE);',
    lock: 'each index of its parent',
    safely: [
      `${BARE}CREATE INDEX CONCURRENTLY ON @_high (n);`,
      'ALTER TABLE @_all ATTACH PARTITION @_high FOR VALUES FROM (1000000) TO (MAXVALUE);',
    ],
  },
  {
    before: PARTITIONED,
    fill: 'INSERT INTO @_all SELECT id FROM @;',
    traffic: 'INSERT INTO @_all VALUES (999999)',
    sql: 'ALTER TABLE @_all ADD UNIQUE (id);',
    lock: 'pgrecord: allow',
    safely: allowed('ALTER TABLE @_all ADD UNIQUE (id);'),
  },
  { sql: 'ALTER SEQUENCE @_id_seq AS bigint;' },
  {
    sql: 'ALTER SEQUENCE @_id_seq AS bigint; UPDATE @ SET n = 1;',
    lock: 'later migration',
    safely: ['ALTER SEQUENCE @_id_seq AS bigint;', 'UPDATE @ SET n = 1;'],
  },
  {
    before: 'CREATE VIEW @_view AS SELECT id FROM @;',
    traffic: 'SELECT FROM @_view LIMIT 1',
    sql: 'CREATE OR REPLACE VIEW @_view AS SELECT id, n FROM @; UPDATE @ SET n = 1;',
    lock: 'later migration',
    safely: ['CREATE OR REPLACE VIEW @_view AS SELECT id, n FROM @;', 'UPDATE @ SET n = 1;'],
  },
  { sql: 'SAVEPOINT a; ALTER TABLE @ DROP note; ROLLBACK TO a;' },
  {
    before: VIEW,
    traffic: 'SELECT FROM @_view LIMIT 1',
    sql: 'REFRESH MATERIALIZED VIEW @_view;',
    lock: 'VIEW CONCURRENTLY',
    safely: ['CREATE UNIQUE INDEX ON @_view (id); REFRESH MATERIALIZED VIEW CONCURRENTLY @_view;'],
  },
  { sql: 'ALTER TABLE @ DROP note;', classes: 'generate.skip' },
  { sql: 'ALTER TABLE @ RENAME note TO remark;', classes: 'Add a new column', safely: swap('text', 'note') },
  { sql: 'ALTER TABLE @ DROP note; ALTER TABLE @ ADD note text;' },
  {
    sql: 'ALTER TABLE @ RENAME TO @_new;',
    classes: 'create a view',
    safely: ['ALTER TABLE @ RENAME TO @_new; CREATE VIEW @ AS TABLE @_new;'],
  },
  { sql: 'DROP TABLE @;', classes: 'generate.exclude' },
  { sql: "ALTER TYPE @_mood ADD VALUE 'glad';" },
  {
    sql: "ALTER TYPE @_mood RENAME VALUE 'calm' TO 'quiet';",
    classes: 'keep the old one',
    safely: ["ALTER TYPE @_mood ADD VALUE 'quiet';"],
  },
].map((one, i) => {
  const table = `case${100 + i}`;
  return { table, own: (text = '') => text.replaceAll('@', table), ...one };
});
