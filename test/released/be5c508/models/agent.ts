import SQL from 'pgrecord';
import { AgentRecord } from './generated/agent.js';
import { Shift } from './shift.js';

export class Agent extends AgentRecord {
  static override relations = {
    ...AgentRecord.relations,
    shifts: SQL.hasMany(() => Shift, 'email', { references: 'email' }),
  };

  get label(): string {
    return this.name ?? this.email;
  }
}
