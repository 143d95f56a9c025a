import { defineConfig } from 'tsup';

// One CommonJS build serves `import` and `require` alike, and the entry points share chunks, so a process holds one
// default pool, one set of open blocks and one copy of each class.
export default defineConfig({
  entry: { index: 'src/index.ts' },
  format: 'cjs',
  target: 'node20',
  splitting: true,
  // Makes Rollup write the chunks; tsup's other route to split CommonJS rewrites class fields into slower code.
  treeshake: true,
  dts: true,
  clean: true,
});
