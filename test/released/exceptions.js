// The last release's tests that today's package may fail, under the reason why. Each pins SQL text, an internal, or
// the whole of an output that has only gained something. A test of what a program relies on never belongs here.
export const EXCEPTIONS = {
  'It pins the text of a sub-query, in which every column now has its table before it.': [
    'test/where/subqueries.test.ts > a query in a fragment is a sub-query with its values, in hand-written SQL and for pg itself',
  ],
  'It pins the text of a page, whose offset is now a bound value, so that one prepared statement serves all pages.': [
    'test/record/read/kept.test.ts > prepared by default: false for a page with an offset',
  ],
  'It pins the declarations or the members of the package, which have gained some.': [
    'test/api.test.ts > the public API is the one on record',
    'test/record/scopes.test.ts > every way to rows is listed above',
  ],
  'It pins the whole project file that init writes, which has gained a lock timeout.': [
    'test/cli/project.test.ts > init finds the project out, and does not overwrite',
    ...[
      ['drizzle/0000_a.sql', 'drizzle/meta/_journal.json'],
      ['src/db/steps/0000_a.sql', 'src/db/steps/meta/_journal.json', 'migrations/README.md'],
      ['drizzle/20250101000000_a/migration.sql'],
      ['drizzle/schema.ts'],
      ['migrations/.gitkeep', 'prisma/migrations/1_a/migration.sql'],
    ].map((files) => `test/cli/project.test.ts > init finds the migrations among ${JSON.stringify(files)}`),
  ],
  'It pins all of stderr for an empty migration, which has gained a warning.': [
    'an indented comment',
    'a line of spaces',
    'export and a value of several lines',
    'references, forwards too',
  ].map((kind) => `test/cli/settings.test.ts > an env file with ${kind} names the database, and migrate says which`),
  'It reads the source, which a package does not have.': [
    'test/connection/driver/internals.test.ts > no other file names a private member, and no files under connection import each other in a circle',
  ],
};
