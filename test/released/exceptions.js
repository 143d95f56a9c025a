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
  'It reads the source, which a package does not have.': [
    'test/connection/driver/internals.test.ts > no other file names a private member, and no files under connection import each other in a circle',
  ],
};
