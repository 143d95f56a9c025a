import { PgRecordError, withCallerStack } from '../../errors.js';

/** Hands out the rows of each batch without the two promises per row that a generator would cost. */
export function flatten<T>(
  batches: AsyncGenerator<T[], void>,
  signal: AbortSignal | undefined,
): AsyncIterableIterator<T> {
  let rows: T[] = [];
  let at = 0;
  let loading: Promise<IteratorResult<T>> | undefined;
  async function load(): Promise<IteratorResult<T>> {
    try {
      const batch = await batches.next();
      if (batch.done) return { done: true, value: undefined };
      [rows, at] = [batch.value, 1];
      return { done: false, value: rows[0] };
    } catch (error) {
      throw error instanceof PgRecordError ? withCallerStack(error) : error;
    } finally {
      loading = undefined;
    }
  }
  const iterator: AsyncIterableIterator<T> = {
    [Symbol.asyncIterator]: () => iterator,
    next() {
      if (loading) return loading.then(() => iterator.next());
      // After an abort the rest of the batch is dropped, and the next read fails.
      return at < rows.length && !signal?.aborted
        ? Promise.resolve({ done: false, value: rows[at++] })
        : (loading = load());
    },
    async return() {
      await batches.return(undefined);
      rows = [];
      return { done: true, value: undefined };
    },
  };
  return iterator;
}
