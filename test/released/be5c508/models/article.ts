import SQL from 'pgrecord';
import { currentOrg } from '../tenant.js';
import { ArticleRecord } from './generated/article.js';

export class Article extends ArticleRecord {
  static ours = SQL.scope(() => ({ orgId: currentOrg() }));
  static versionField = 'version';
  static onInsert = { orgId: currentOrg, slug: ({ title = '' }: { title?: string }) => title.toLowerCase() };
  static onUpdate = { updatedAt: SQL.valueNow };
}
