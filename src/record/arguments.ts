import { type Db, isDb } from '../connection/session/pool.js';

/** Splits off the optional pool or client that leads the arguments of a constructor or static method. */
export function splitDb<Rest extends unknown[]>(args: readonly unknown[]): [db: Db | undefined, ...rest: Rest] {
  return (isDb(args[0]) ? args : [undefined, ...args]) as [Db | undefined, ...Rest];
}
