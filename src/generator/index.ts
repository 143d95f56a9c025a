export { diagram } from './diagram.js';
export { generate, type GenerateOptions, type GenerateResult } from './generate.js';
