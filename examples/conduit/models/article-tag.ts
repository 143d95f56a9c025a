import { ArticleTagRecord } from './generated/article-tag.js';

export class ArticleTag extends ArticleTagRecord {}
