import { TagRecord } from './generated/tag.js';

export class Tag extends TagRecord {
  static validators = { name: async (name: string) => name !== 'spam' || 'is not allowed' };
}
