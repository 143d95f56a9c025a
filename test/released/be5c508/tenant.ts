import { AsyncLocalStorage } from 'node:async_hooks';

const storage = new AsyncLocalStorage<number>();
export const inOrg = <T>(id: number, work: () => T) => storage.run(id, work);

/** Code outside a request works for the first organisation. */
export const currentOrg = () => storage.getStore() ?? 1;
