import SQL from 'pgrecord';
import { AttachmentRecord } from './generated/attachment.js';
import { Reply } from './reply.js';
import { Ticket } from './ticket.js';

export class Attachment extends AttachmentRecord {
  static relations = {
    ticket: SQL.belongsTo(() => Ticket, 'ownerId', { when: { ownerType: 'ticket' } }),
    reply: SQL.belongsTo(() => Reply, 'ownerId', { when: { ownerType: 'reply' } }),
  };
}
