import SQL from 'pgrecord';
import { Attachment } from './attachment.js';
import { ReplyRecord } from './generated/reply.js';

export class Reply extends ReplyRecord {
  static shown = SQL.scope({ hidden: false });
  static onInsert = { score: 0 };
  static validators = { body: (body: string) => body !== '' || 'is empty' };
  static override relations = {
    ...ReplyRecord.relations,
    files: SQL.hasMany(() => Attachment, 'ownerId', { where: { ownerType: 'reply' } }),
  };
}
