import { TicketLabelRecord } from './generated/ticket-label.js';

export class TicketLabel extends TicketLabelRecord {}
