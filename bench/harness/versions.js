import fs from 'node:fs';

/** The version of a package in the install of the benchmark, or of the folder `root` relative to it. */
export function versionOf(name, root = '.') {
  const file = new URL(`../${root}/node_modules/${name}/package.json`, import.meta.url);
  return JSON.parse(fs.readFileSync(file, 'utf8')).version;
}

/** pgrecord loads the repository's `pg`; the peers load the benchmark's. */
export function checkSamePg() {
  const [peers, own] = [versionOf('pg'), versionOf('pg', '..')];
  if (peers !== own)
    throw new Error(`pgrecord has pg ${own} and its peers ${peers}. Set ${own} in bench/package.json.`);
}
