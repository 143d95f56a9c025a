import fs from 'node:fs';
import path from 'node:path';
import { transformSync } from 'esbuild';
import SQL from 'pgrecord';

/** Runs a folder's modules with `library` as pgrecord, and returns the exports of its index. */
function load(dir, library) {
  const loaded = new Map();
  function require(file) {
    if (!loaded.has(file)) {
      const module = { exports: {} };
      loaded.set(file, module);
      const { code } = transformSync(fs.readFileSync(file, 'utf8'), { loader: 'ts', format: 'cjs' });
      const resolve = (name) =>
        name === 'pgrecord' ? library : require(path.resolve(file, '..', name).replace(/\.js$/, '.ts'));
      new Function('module', 'require', code)(module, resolve);
    }
    return loaded.get(file).exports;
  }
  return require(path.join(dir, 'index.ts'));
}

/** What each name in a generated folder stands for, found by running it: `{ 'User.id': 'public.users.id', ... }`. */
export function meaningsIn(dir) {
  const tableOf = (Class) => `${Class.schema ?? 'public'}.${Class.table}`;
  const columnOf = (Class, key) =>
    `${tableOf(Class)}.${Class.fields[key].name ?? SQL.sql.set({ [key]: 1 }).text.split('"')[1]}`;
  const has = (target, key) => (owner) => `${tableOf(owner)} from ${columnOf(target(), key)}`;
  const library = {
    ...SQL,
    belongsTo: (target, key) => (owner) => `${columnOf(owner, key)} to ${tableOf(target())}`,
    hasMany: has,
    hasOne: has,
    manyToMany:
      (target, { through, from, to }) =>
      (owner) =>
        `${tableOf(owner)} from ${columnOf(through(), from)} by ${columnOf(through(), to)} to ${tableOf(target())}`,
  };
  return Object.fromEntries(
    Object.entries(load(dir, library)).flatMap(([name, Class]) => [
      [name, tableOf(Class)],
      ...Object.keys(Class.fields).map((key) => [`${name}.${key}`, columnOf(Class, key)]),
      ...(Class.privateFields ?? []).map((key) => [`${name}.${key} is private`, 'private']),
      ...Object.entries(Class.relations ?? {}).map(([key, describe]) => [`${name}.${key}`, describe(Class)]),
    ]),
  );
}
