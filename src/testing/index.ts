export { beginTest, type Test, type TestOptions } from './begin-test.js';
