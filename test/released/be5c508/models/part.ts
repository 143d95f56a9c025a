import { PartRecord } from './generated/part.js';

export class Part extends PartRecord {}
