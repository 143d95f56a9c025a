import { FollowRecord } from './generated/follow.js';

export class Follow extends FollowRecord {}
