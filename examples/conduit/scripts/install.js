// Installs what is missing, in the repository and here.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import path from 'node:path';

const example = path.dirname(import.meta.dirname);
const root = path.resolve(example, '../..');

function ensure(folder, file, command) {
  if (existsSync(path.join(folder, file))) return;
  // An outer `npm --prefix` is inherited through the environment, so name the folder again.
  execSync(`npm --prefix . ${command}`, { cwd: folder, stdio: 'inherit' });
}

const CI = 'ci --include=dev --no-audit --no-fund';
ensure(root, 'node_modules/.package-lock.json', CI);
ensure(root, 'dist/index.d.cts', 'run build');
// With scripts, npm would build the linked pgrecord again.
ensure(example, 'node_modules/.package-lock.json', `${CI} --ignore-scripts`);
