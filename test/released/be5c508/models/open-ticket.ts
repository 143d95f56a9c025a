import { OpenTicketRecord } from './generated/open-ticket.js';

export class OpenTicket extends OpenTicketRecord {}
