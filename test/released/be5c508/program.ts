// A help desk, written against this release. It must compile and pass, unchanged, on every later one, as must the files
// that it imports.
import SQL from 'pgrecord';
import { codecs } from './codecs.js';
import { creating } from './creating.js';
import { entries } from './entries.js';
import { finding } from './finding.js';
import { inputs } from './inputs.js';
import { jsonTypes } from './json.js';
import { linking } from './linking.js';
import { Org } from './models/index.js';
import { pages } from './pages.js';
import { storedFolder } from './pglite.js';
import { pools } from './pools.js';
import { relations } from './relations.js';
import { scopedReads, scopedWrites } from './scopes.js';
import { subclasses } from './subclasses.js';
import { failure, reset } from './support.js';
import { transactions } from './transactions.js';
import { upserts } from './upserts.js';

// These leave the rows of the seed as they are.
const reads = [finding, relations, scopedReads, pages];
// Each of these starts from the rows of the seed.
const writes = [scopedWrites, creating, linking, upserts, codecs, jsonTypes, inputs, subclasses];
const needAServer = [transactions, pools, entries];

await failure(SQL.NoPoolSetError, () => Org.count());
SQL.connect();
// The second time, whatever is cached or prepared has to give the same.
for (const part of [...reads, ...reads]) await part();
for (const part of [...writes, ...needAServer]) {
  await reset();
  await part();
}
await SQL.end();

await storedFolder(reads, writes);
console.log('done');
