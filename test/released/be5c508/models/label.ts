import SQL from 'pgrecord';
import { LabelRecord } from './generated/label.js';

export class Label extends LabelRecord {
  static inUse = SQL.scope({ retired: false });
  static validators = { name: async (name: string) => name !== 'spam' || 'is not allowed' };
}
