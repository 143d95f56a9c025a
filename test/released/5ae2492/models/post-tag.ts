import { PostTagRecord } from './generated/post-tag.js';

export class PostTag extends PostTagRecord {
  static onInsert = { source: 'model' };
}
