import { Tag2Record } from './generated/tag2.js';

export class Tag2 extends Tag2Record {}
