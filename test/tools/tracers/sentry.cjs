// The transport sends nothing.
const Sentry = require('@sentry/node');

const spans = [];
Sentry.init({
  dsn: 'http://key@127.0.0.1/1',
  tracesSampleRate: 1,
  transport: () => ({ send: async () => ({}), flush: async () => true }),
}).on('spanEnd', (span) => spans.push(Sentry.spanToJSON(span)));

function statementsOf(name) {
  const parent = spans.find((span) => span.name === name);
  return spans
    .filter((span) => span.parent_span_id === parent.span_id && span.attributes['db.query.text'])
    .map(({ attributes, status }) => ({ text: attributes['db.query.text'], failed: status !== 'ok' }));
}

require('./application.cjs')(
  (name, work) => Sentry.startSpan({ name }, () => work()),
  () => statementsOf,
);
