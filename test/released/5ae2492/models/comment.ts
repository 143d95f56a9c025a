import { CommentRecord } from './generated/comment.js';

export class Comment extends CommentRecord {}
