// Written against this release. It must compile and pass, unchanged, on every later one, as must the files it imports.
import assert from 'node:assert/strict';
import SQL from 'pgrecord';
import { Author } from './models/index.js';

await assert.rejects(Author.count(), SQL.NoPoolSetError);
SQL.connect();

// These parts leave the rows of database.sql as they are.
await import('./stored.js');
await import('./finding.js');
await import('./computed.js');
await import('./windows.js');
await import('./includes.js');
await import('./subclasses.js');
// These parts store rows, so their order matters.
await import('./entries.js');
await import('./writing.js');
await import('./blocks.js');

await SQL.end();
console.log('done');
