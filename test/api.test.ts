import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { root } from './support/files.js';

const dist = path.join(root, 'dist');
const printer = ts.createPrinter({ removeComments: true });
const sources = fs
  .readdirSync(dist)
  .filter((file) => file.endsWith('.d.cts'))
  .map((file) => ts.createSourceFile(file, fs.readFileSync(path.join(dist, file), 'utf8'), ts.ScriptTarget.Latest));

const exportsOf = (entry) =>
  sources
    .find(({ fileName }) => fileName === `${entry}.d.cts`)
    .statements.filter(ts.isExportDeclaration)
    .flatMap(({ exportClause }) => exportClause.elements.map(({ name }) => name.text))
    .sort();

const declarations = sources.flatMap((source) =>
  source.statements
    .filter((statement) => !ts.isImportDeclaration(statement) && !ts.isExportDeclaration(statement))
    .map((statement) => printer.printNode(ts.EmitHint.Unspecified, statement, source)),
);

test('the public API is the one on record', async () => {
  const entries = ['index', 'filter', 'generator', 'migrate'].map(
    (entry) => `// ${entry}\n${exportsOf(entry).join('\n')}\n`,
  );
  await expect([...entries, ...declarations.toSorted(), ''].join('\n')).toMatchFileSnapshot('api.snap');
});

test('no public type is any', () => {
  const found = [];
  const visit = (node) =>
    void (node.kind === ts.SyntaxKind.AnyKeyword ? found.push(node.pos) : ts.forEachChild(node, visit));
  sources.forEach(visit);
  expect([declarations.length > 100, found]).toEqual([true, []]);
});
