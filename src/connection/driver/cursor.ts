import type pg from 'pg';
import { enqueue } from './queue.js';

interface CursorInternals {
  state: string;
  _closePortal(): void;
  handleError(error: Error): void;
}

/** Starts a `pg-cursor`, or a `pg-query-stream` with its cursor inside. */
export function startCursor(client: pg.ClientBase, submittable: object): void {
  const cursor = ((submittable as { cursor?: object }).cursor ?? submittable) as CursorInternals;
  const close = cursor._closePortal.bind(cursor);
  // After an error it would send Close without Sync, and the stray answer would reach whatever runs next.
  cursor._closePortal = () => (cursor.state === 'error' ? void (cursor.state = 'done') : close());
  enqueue(client, submittable as CursorInternals);
}
