import { CommentRecord } from './generated/comment.js';
import { present } from './validators.js';

export class Comment extends CommentRecord {
  static validators = { body: present };
}
