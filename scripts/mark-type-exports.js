// The declaration bundler turns a type-only export of a class into an export of the class. This turns it back.
import fs from 'node:fs';
import { createRequire } from 'node:module';

const file = new URL('../dist/index.d.cts', import.meta.url);
const values = createRequire(import.meta.url)('../dist/index.cjs');
const mark = (entry) => (entry.startsWith('type ') || entry.split(' ').at(-1) in values ? entry : `type ${entry}`);
const declarations = fs.readFileSync(file, 'utf8');
fs.writeFileSync(
  file,
  declarations.replace(/(?<=^export \{ ).*(?= \})/gm, (list) => list.split(', ').map(mark).join(', ')),
);
