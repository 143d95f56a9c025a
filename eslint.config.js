import path from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

/** From the top down: a file imports from its own folder and from the rows after it. The longest match is its folder. */
const layers = [
  ['cli/'],
  ['deploy/'],
  ['index.ts', 'generator/', 'migrate/', 'filter/', 'testing/', 'changes/', 'blobs/'],
  ['model/'],
  ['record/'],
  ['record/write/'],
  ['record/read/'],
  ['record/query/', 'record/row/'],
  ['record/table/'],
  ['where/'],
  ['connection/'],
  ['connection/transaction/', 'connection/stream/'],
  ['connection/statement/'],
  ['connection/route/'],
  ['connection/pool/'],
  ['connection/session/', 'connection/pglite/'],
  ['connection/context/'],
  ['connection/driver/'],
  ['sql/'],
  ['types/'],
  ['checks.ts'],
  ['errors.ts', 'inert.ts', 'suggest.ts'],
];

function placeOf(file) {
  const name = path.relative(path.join(import.meta.dirname, 'src'), file).replaceAll(path.sep, '/');
  const matches = layers.flat().filter((folder) => name.replace(/\.js$/, '.ts').startsWith(folder));
  const folder = matches.toSorted((a, b) => b.length - a.length)[0];
  return { folder: folder ?? name, row: layers.findIndex((row) => row.includes(folder)) };
}

const importsPointDown = {
  create: (context) => ({
    ':matches(ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration)[source.value=/^\\..*js$/]'(
      node,
    ) {
      const from = placeOf(context.filename);
      const to = placeOf(path.resolve(path.dirname(context.filename), node.source.value));
      if (from.row < 0 || (to.folder !== from.folder && to.row <= from.row))
        context.report({ node, message: `${from.folder} is not above ${to.folder} in the layout.` });
    },
  }),
};

export default defineConfig(
  { ignores: ['**/dist', '**/.scratch'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      // `interface Member extends SQL.Row<typeof Member> {}` is how a record class gets its property types.
      '@typescript-eslint/no-empty-object-type': ['error', { allowInterfaces: 'with-single-extends' }],
      '@typescript-eslint/no-unsafe-declaration-merging': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['src/**'],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { layout: { rules: { 'imports-point-down': importsPointDown } } },
    rules: {
      'layout/imports-point-down': 'error',
      // Public functions look at `arguments` to refuse those that they would ignore.
      'prefer-rest-params': 'off',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
);
