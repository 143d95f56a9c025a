import { TagRecord } from './generated/tag.js';

export class Tag extends TagRecord {}
