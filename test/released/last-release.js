// The newest released commit, which judges today's package.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { root, run } from '../../scripts/user-project.js';

export const LAST_RELEASE = 'be5c508';

/** False in a shallow clone, and outside git. */
export function hasLastRelease() {
  return spawnSync('git', ['cat-file', '-e', `${LAST_RELEASE}^{commit}`], { cwd: root }).status === 0;
}

/** Writes the files of the release into `dir`: those under `paths`, or all. */
export function unpackLastRelease(dir, paths = []) {
  const archive = path.join(dir, 'release.tar');
  run(root, 'git', ['archive', '--output', archive, LAST_RELEASE, ...paths]);
  run(dir, 'tar', ['-xf', archive]);
  fs.rmSync(archive);
}
