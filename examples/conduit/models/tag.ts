import { TagRecord } from './generated/tag.js';
import { short } from './validators.js';

export class Tag extends TagRecord {
  static validators = { name: short };
}
