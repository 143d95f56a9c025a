export { FilterError } from '../errors.js';
export { createFilter, type Filter, type FilterOptions } from './filter.js';
export { createInput, type InputSchema } from './input.js';
