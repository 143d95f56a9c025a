export type { Change } from './change.js';
export { type Feed, follow, type FollowOptions } from './follow.js';
