import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** A folder inside the project, so that code in it can import 'pgrecord'. It is removed with the test. */
export function scratch(files = {}) {
  fs.mkdirSync(path.join(root, '.scratch'), { recursive: true });
  const dir = fs.mkdtempSync(path.join(root, '.scratch/test-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  const folder = {
    dir,
    path: (name) => path.join(dir, name),
    read: (name) => fs.readFileSync(folder.path(name), 'utf8'),
    list: (name = '') => fs.readdirSync(folder.path(name)).sort(),
    write(more) {
      for (const [name, content] of Object.entries(more)) {
        fs.mkdirSync(path.dirname(folder.path(name)), { recursive: true });
        fs.writeFileSync(folder.path(name), content);
      }
    },
  };
  folder.write(files);
  return folder;
}
