// The segment is never closed, so nothing is sent to a daemon.
process.env.AWS_XRAY_COLLECT_SQL_QUERIES = '1';
const xray = require('aws-xray-sdk-core');

xray.middleware.disableCentralizedSampling();
xray.setStreamingThreshold(1000);
require('aws-xray-sdk-postgres')(require('pg'));

const subsegments = new Map();

function under(name, work) {
  return xray.captureAsyncFunc(name, (subsegment) => {
    subsegments.set(name, subsegment);
    return work();
  });
}

function statementsOf(name) {
  const finished = (subsegments.get(name).subsegments ?? []).filter(({ end_time: end }) => end);
  return finished.map(({ sql, fault }) => ({ text: sql.sanitized_query, failed: fault }));
}

xray.getNamespace().run(() => {
  xray.setSegment(new xray.Segment('application'));
  require('./application.cjs')(under, () => statementsOf);
});
