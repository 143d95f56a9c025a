import { expect, test } from 'vitest';
import { typeErrors } from '../support/processes.js';

test('right uses compile with the expected types, and wrong ones do not', async () => {
  expect(await typeErrors(['test/typing/accepted.ts', 'test/typing/rejected.ts'])).toBe('');
});
