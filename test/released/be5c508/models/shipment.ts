import { ShipmentRecord } from './generated/shipment.js';

export class Shipment extends ShipmentRecord {}
