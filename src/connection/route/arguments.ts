import { checkArity } from '../../checks.js';
import { type Db, isDb } from '../pool/pool.js';

/** Splits off the optional pool or client that leads the arguments of `call`, which takes `most` others. */
export function splitDb<Rest extends unknown[]>(
  args: readonly unknown[],
  most: number,
  call: string,
): [db: Db | undefined, ...rest: Rest] {
  const hasDb = isDb(args[0]);
  if (args.length > most) checkArity(hasDb ? args.slice(1) : args, most, call);
  return (hasDb ? args : [undefined, ...args]) as [Db | undefined, ...Rest];
}
