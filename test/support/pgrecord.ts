// What `pgrecord` means in tests: the source, with the default export that Node gives the CommonJS build.
export * from '../../src/index.js';
export * as default from '../../src/index.js';
