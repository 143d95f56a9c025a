import { FilterError } from '../errors.js';

export const LIMITS = {
  /** Characters in a request's keys and values, each counted as at least one. */
  size: 65_536,
  /** Levels of objects and arrays. */
  depth: 20,
  conditions: 100,
  list: 1000,
  text: 1000,
};

/** Refuses an oversized request before anything else looks at it. */
export function checkSize(request: unknown, size = LIMITS.size): void {
  let left = size;
  const spend = (text: unknown): void => {
    left -= (typeof text === 'string' && text.length) || 1;
    if (left < 0) throw new FilterError('', `at most ${size} characters`);
  };
  function visit(value: unknown, depth: number): void {
    spend(value);
    if (typeof value !== 'object' || value === null) return;
    if (depth >= LIMITS.depth) throw new FilterError('', `at most ${LIMITS.depth} levels of nesting`);
    if (Array.isArray(value)) for (const item of value) visit(item, depth + 1);
    else {
      for (const key of Object.keys(value)) {
        spend(key);
        visit(Reflect.get(value, key), depth + 1);
      }
    }
  }
  visit(request, 0);
}
