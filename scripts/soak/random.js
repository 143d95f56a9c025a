import { createHash } from 'node:crypto';

/** A repeatable `random(n)`, which gives an integer from 0 to below `n`. */
export function seeded(seed) {
  let draws = 0;
  return (n) => createHash('sha256').update(`${seed} ${draws++}`).digest().readUInt32BE() % n;
}
