import SQL from 'pgrecord';
import { OrgRecord } from './generated/org.js';
import { Reply } from './reply.js';
import { Ticket } from './ticket.js';

export class Org extends OrgRecord {
  static override relations = {
    ...OrgRecord.relations,
    everyTicket: SQL.hasMany(() => Ticket, 'orgId', { unscoped: ['live', 'ours'] }),
    replies: SQL.hasMany(() => Reply, { through: ['tickets', 'replies'], orderBy: 'id' }),
    everyReply: SQL.hasMany(() => Reply, { through: ['everyTicket', 'replies'], orderBy: 'id' }),
  };
}
