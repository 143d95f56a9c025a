import SQL from 'pgrecord';
import { z } from 'zod';
import { currentOrg } from '../tenant.js';
import type { Money } from '../values.js';
import { Agent } from './agent.js';
import { Attachment } from './attachment.js';
import { TicketRecord } from './generated/ticket.js';
import { Label } from './label.js';
import { Reply } from './reply.js';
import { TicketLabel } from './ticket-label.js';

export class Ticket extends TicketRecord {
  static live = SQL.scope({ deletedAt: null });
  static ours = SQL.scope(() => ({ orgId: currentOrg() }));
  static onInsert = { orgId: currentOrg };
  static validators = {
    title: z.string().min(1).max(80),
    fee: (fee: Money) => fee.cents >= 0 || 'is negative',
  };
  static override relations = {
    ...TicketRecord.relations,
    files: SQL.hasMany(() => Attachment, 'ownerId', { where: { ownerType: 'ticket' }, orderBy: 'name' }),
    lastReply: SQL.hasOne(() => Reply, 'ticketId', { orderBy: ['id', 'desc'] }),
    bestReplies: SQL.hasMany(() => Reply, 'ticketId', { where: { score: SQL.greaterThan(1) }, orderBy: ['score', 'desc'] }),
    allReplies: SQL.hasMany(() => Reply, 'ticketId', { unscoped: 'shown' }),
    voices: SQL.hasMany(() => Agent, { through: ['replies', 'agent'], orderBy: ['id', 'desc'] }),
    manager: SQL.hasOne(() => Agent, { through: ['agent', 'manager'] }),
    warmLabels: SQL.manyToMany(() => Label, { through: () => TicketLabel, from: 'ticketId', to: 'labelId', where: { color: ['red', 'orange'] }, orderBy: ['name', 'desc'] }),
  };

  explain(): string {
    return `#${this.id} is ${this.state}`;
  }
}
