try {
  module.exports = require('../dist/index.cjs');
} catch (error) {
  throw require('./not-built.cjs')(error);
}
