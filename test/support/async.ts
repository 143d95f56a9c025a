export { setTimeout as sleep } from 'node:timers/promises';

/** A promise with its `resolve` beside it. */
export function gate() {
  let open;
  const passed = new Promise((resolve) => (open = resolve));
  return { open, passed };
}

/** What a promise rejects with. It is an error if it does not. */
export async function rejection(promise) {
  const unexpected = new Error('Expected a rejection.');
  return promise.then(
    () => Promise.reject(unexpected),
    (error) => error,
  );
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export function range(length, make = (i) => i) {
  return Array.from({ length }, (_, i) => make(i));
}
