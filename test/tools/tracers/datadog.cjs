// Usage: node datadog.cjs PACKAGE. The tracer writes its spans to standard output, where this reads them.
Object.assign(process.env, {
  DD_INSTRUMENTATION_TELEMETRY_ENABLED: 'false',
  DD_REMOTE_CONFIGURATION_ENABLED: 'false',
  DD_CRASHTRACKING_ENABLED: 'false',
  DD_TRACE_STARTUP_LOGS: 'false',
  DD_TRACE_EXPERIMENTAL_EXPORTER: 'log',
  DD_DBM_PROPAGATION_MODE: 'full',
});
const tracer = require(process.argv[2]).init();

const spans = [];
const write = process.stdout.write.bind(process.stdout);
process.stdout.write = (text) =>
  text.startsWith('{"traces"') ? spans.push(...JSON.parse(text).traces.flat()) : write(text);

function statementsOf(name) {
  const parent = spans.find((span) => span.name === name);
  return spans
    .filter((span) => span.parent_id === parent?.span_id && span.name === 'pg.query')
    .map(({ resource, error }) => ({ text: resource, failed: error }));
}

require('./application.cjs')(
  (name, work) => tracer.trace(name, {}, () => work()),
  () => statementsOf,
);
