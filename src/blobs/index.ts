export { readColumn } from './column.js';
export { deleteLargeObject, largeObjectSize, readLargeObject, writeLargeObject } from './large-objects.js';
export type { BlobOptions, RangeOptions } from './read-chunks.js';
