export { check, type CheckOptions, type CheckResult } from './check/check.js';
export { diagram } from './diagram.js';
export { generate, type GenerateOptions, type GenerateResult } from './generate.js';
