import { ShiftRecord } from './generated/shift.js';

export class Shift extends ShiftRecord {}
