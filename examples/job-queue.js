// A job queue on SKIP LOCKED: each job is done once, however many workers run. Needs DATABASE_URL.
import SQL from 'pgrecord';

class Job extends SQL.Record {
  static table = 'example_jobs';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    runs: { type: SQL.type.integer, hasDefault: true },
    doneBy: { type: SQL.type.text },
  };
}

/** Resolves to false when no job is left. If the work throws, the rollback puts the job back. */
function takeJob(worker) {
  return SQL.transaction(async () => {
    const job = await Job.findOne({ doneBy: null }, { orderBy: 'id', lock: { mode: 'update', skipLocked: true } });
    if (!job) return false;
    await job
      .set('runs', SQL.sql`${SQL.sql.fields(Job).runs} + 1`)
      .set('doneBy', worker)
      .save();
    return true;
  });
}

SQL.connect();
await SQL.query('CREATE TABLE example_jobs (id serial PRIMARY KEY, runs int NOT NULL DEFAULT 0, done_by text)');
try {
  await Job.insertMany(Array.from({ length: 200 }, () => ({})));
  await Promise.all(
    ['a', 'b', 'c', 'd'].map(async (worker) => {
      while (await takeJob(worker));
    }),
  );
  const [summary] = await Job.aggregate(
    {},
    { select: { jobs: SQL.count('doneBy'), runs: SQL.sum('runs'), workers: SQL.countDistinct('doneBy') } },
  );
  console.log(JSON.stringify(summary));
} finally {
  await SQL.query('DROP TABLE example_jobs');
  await SQL.end();
}
