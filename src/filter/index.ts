export { FilterError } from '../errors.js';
export { createFilter, type Filter, type FilterOptions } from './filter.js';
