export async function up(conn) {
  await conn.query(`
    CREATE TABLE articles (
      id serial PRIMARY KEY,
      org_id int NOT NULL REFERENCES orgs,
      slug text NOT NULL,
      title text NOT NULL,
      version int NOT NULL DEFAULT 1,
      updated_at timestamptz,
      deleted_at timestamptz,
      words tsvector GENERATED ALWAYS AS (to_tsvector('english', title)) STORED
    );
    CREATE UNIQUE INDEX ON articles (slug) WHERE deleted_at IS NULL`);
}
