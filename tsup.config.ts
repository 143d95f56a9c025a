import { defineConfig } from 'tsup';

const libraries = {
  index: 'src/index.ts',
  generator: 'src/generator/index.ts',
  migrate: 'src/migrate/index.ts',
  filter: 'src/filter/index.ts',
  testing: 'src/testing/index.ts',
  changes: 'src/changes/index.ts',
  blobs: 'src/blobs/index.ts',
};

// One CommonJS build serves `import` and `require` alike, and the entry points share chunks, so a process holds one
// default pool, one set of open blocks and one copy of each class.
export default defineConfig({
  entry: { ...libraries, cli: 'src/cli/main.ts' },
  format: 'cjs',
  target: 'node20',
  splitting: true,
  // Makes Rollup write the chunks; tsup's other route to split CommonJS rewrites class fields into slower code.
  treeshake: true,
  dts: { entry: libraries },
  clean: true,
});
