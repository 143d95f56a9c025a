// Makes the copies of one build that a process loads, as bundlers produce them, into one library: each chunk gives
// the exports of the first copy of itself. A chunk's name holds a hash of its content.
import fs from 'node:fs';

const dist = new URL('../dist/', import.meta.url);
const { version } = JSON.parse(fs.readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
for (const file of fs.readdirSync(dist).filter((name) => name.startsWith('chunk-'))) {
  const key = JSON.stringify(`pgrecord@${version}/${file}`);
  fs.appendFileSync(new URL(file, dist), `module.exports = globalThis[Symbol.for(${key})] ??= module.exports;\n`);
}
