import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

/** From the top down: a layer imports only from the layers after it. */
const layers = [['cli'], ['generator', 'migrate', 'filter'], ['record'], ['where'], ['connection'], ['sql'], ['types']];

const layering = layers.slice(1).map((layer, index) => ({
  files: layer.map((folder) => `src/${folder}/**`),
  rules: {
    'no-restricted-imports': [
      'error',
      { patterns: layers.slice(0, index + 1).flatMap((above) => above.map((folder) => `../${folder}/*`)) },
    ],
  },
}));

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
  {
    files: ['src/**'],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  layering,
);
