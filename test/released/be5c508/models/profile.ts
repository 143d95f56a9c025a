import { ProfileRecord } from './generated/profile.js';

export class Profile extends ProfileRecord {}
