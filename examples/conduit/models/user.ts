import { UserRecord } from './generated/user.js';
import { emailAddress, short } from './validators.js';

export class User extends UserRecord {
  static validators = { username: short, email: emailAddress };
}
