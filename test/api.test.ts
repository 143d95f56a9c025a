import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { root } from './support/files.js';

const dist = path.join(root, 'dist');
const files = fs.readdirSync(dist).flatMap((file) => (file.endsWith('.d.cts') ? path.join(dist, file) : []));
const program = ts.createProgram(files, { strict: true, module: ts.ModuleKind.NodeNext, types: ['node'] });
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const print = (node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile());
const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const isOurs = (node) => files.includes(path.normalize(node.getSourceFile().fileName));

function descendants(node, found = []) {
  ts.forEachChild(node, (child) => void (found.push(child), descendants(child, found)));
  return found;
}

/** An interface with all the members that it inherits, wherever those are declared. */
function flattened(symbol) {
  const members = checker.getDeclaredTypeOfSymbol(symbol).getProperties();
  const lines = members.flatMap(({ declarations }) => declarations.filter(isOurs).map(print));
  return `interface ${symbol.name} {\n${lines
    .toSorted()
    .map((line) => `    ${line}\n`)
    .join('')}}`;
}

/** What an entry point exports, and the options that those exports take. Types that only compute others are left out. */
function describeEntry(entry) {
  const source = program.getSourceFile(path.join(dist, `${entry}.d.cts`));
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(source));
  const options = new Set();
  const described = exported.map((alias) => {
    const symbol = resolved(alias);
    for (const node of symbol.declarations.flatMap((declaration) => descendants(declaration))) {
      const used = ts.isTypeReferenceNode(node) && resolved(checker.getSymbolAtLocation(node.typeName));
      if (used && used.flags === ts.SymbolFlags.Interface && /(?:Options|Settings)$/.test(used.name)) options.add(used);
    }
    const text =
      symbol.flags === ts.SymbolFlags.Interface ? flattened(symbol) : symbol.declarations.map(print).join('\n');
    return `// ${entry}: ${alias.name}\n${text}\n`;
  });
  for (const alias of exported) options.delete(resolved(alias));
  return [...described.toSorted(), ...Array.from(options, (symbol) => `${flattened(symbol)}\n`).toSorted()];
}

test('the public API is the one on record', async () => {
  const entries = ['index', 'filter', 'generator', 'migrate', 'testing', 'changes', 'blobs'].flatMap(describeEntry);
  await expect(entries.join('\n')).toMatchFileSnapshot('api.snap');
});

test('no public type is any', () => {
  const nodes = files.flatMap((file) => descendants(program.getSourceFile(file)));
  const found = nodes.filter(({ kind }) => kind === ts.SyntaxKind.AnyKeyword).map(({ parent }) => print(parent));
  expect([nodes.length > 1000, found]).toEqual([true, []]);
});
