// Fits the CommonJS build to two ways of loading it.
import fs from 'node:fs';
import { createRequire } from 'node:module';

const dist = new URL('../dist/', import.meta.url);
const require = createRequire(dist);
const write = (file, text) => fs.writeFileSync(new URL(file, dist), text);

// An ES bundle has no `require`, which CommonJS needs for whatever the bundle leaves out: `pg` and Node's own modules.
// Bundlers load the wrapper, which lends the global scope one while the library loads, and then takes it away.
const LEND = `const lends = !('require' in globalThis) && typeof import.meta.url === 'string';
const lent = lends && globalThis.process?.getBuiltinModule?.('module').createRequire(import.meta.url);
if (lent) globalThis.require = lent;
export const takeBack = () => lent && delete globalThis.require;
`;

for (const entry of Object.keys(require('../package.json').exports).filter((name) => !name.endsWith('.json'))) {
  const name = entry === '.' ? 'index' : entry.slice(2);
  const keys = Object.keys(require(`./${name}.cjs`));
  write(`${name}-before.mjs`, LEND);
  write(
    `${name}.mjs`,
    `import { takeBack } from './${name}-before.mjs';
import library from './${name}.cjs';
takeBack();
const { ${keys.map((key) => `${key}: _${key}`).join(', ')} } = library;
export { library as default, ${keys.map((key) => `_${key} as ${key}`).join(', ')} };
`,
  );
  // TypeScript without esModuleInterop reads the default import from this property.
  fs.appendFileSync(
    new URL(`${name}.cjs`, dist),
    "Object.defineProperty(module['exports'], 'default', { value: module.exports });\n",
  );
}
