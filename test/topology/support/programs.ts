// Where Debian's packages put the programs that these tests run.
import fs from 'node:fs';

function firstPresent(files, debianPackage) {
  const found = files.find((file) => fs.existsSync(file));
  if (found) return found;
  throw new Error(`The topology tests need Debian's ${debianPackage} package. Run: apt-get install ${debianPackage}`);
}

/** The programs of the newest server that is installed. */
export function postgresBin() {
  const root = '/usr/lib/postgresql';
  const versions = fs.existsSync(root) ? fs.readdirSync(root).sort((a, b) => Number(b) - Number(a)) : [];
  const servers = versions.map((version) => `${root}/${version}/bin/postgres`);
  return firstPresent(servers, 'postgresql').replace(/\/postgres$/, '');
}

export function pgbouncerProgram() {
  return firstPresent(['/usr/sbin/pgbouncer'], 'pgbouncer');
}
