// The verdicts of `migrate check` are held against what the same migrations do to filled tables with traffic beside them.
import pg from 'pg';
import SQL from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { CASES, rowsOf, TABLES } from './cases.js';
import { newProject, NO_TRANSACTION, projectFile } from './project.js';

const ROWS = 2000;
const LONG = 300_000;

async function deployedProject() {
  const project = await newProject({
    'migrations/0_tables.sql': CASES.map(({ own, before = '' }) => own(TABLES + before)).join('\n'),
  });
  await project.deploy();
  return project;
}

const fileOf = ({ table }, step = 0) => `migrations/${table.slice(4)}${step}_${table}.sql`;
const kindsOf = (one) => ['classes', 'lock'].filter((kind) => one[kind]);
const byCase = (valueOf) => Object.fromEntries(CASES.map((one) => [`${one.table} ${one.sql}`, valueOf(one)]));

test.each(['PGlite', 'a server'])(
  'on %s, each case has its findings and their remedies',
  async (scratch) => {
    const project = await deployedProject();
    project.write(Object.fromEntries(CASES.map((one) => [fileOf(one), one.own(one.sql)])));
    const { code, findings } = await project.report(scratch === 'PGlite' ? [] : undefined);
    const found = (one) =>
      Object.fromEntries(findings.filter(({ file }) => file === fileOf(one)).map(({ kind, remedy }) => [kind, remedy]));
    const wanted = (one) => Object.fromEntries(kindsOf(one).map((kind) => [kind, expect.stringContaining(one[kind])]));
    expect([code, byCase(found)]).toEqual([1, byCase(wanted)]);
  },
  LONG,
);

test(
  'with each remedy followed, the check passes',
  async () => {
    const project = await deployedProject();
    const [column, table] = ['generate.skip', 'generate.exclude'].map((words) =>
      CASES.find(({ classes }) => classes === words),
    );
    project.write({ 'pgrecord.config.json': projectFile({ skip: [`${column.table}.note`], exclude: [table.table] }) });
    await project.deploy();
    const unsafe = CASES.filter((one) => kindsOf(one).length > 0);
    const files = unsafe.flatMap((one) =>
      (one.safely ?? [one.sql]).map((sql, step) => [fileOf(one, step), one.own(sql)]),
    );
    project.write(Object.fromEntries(files));
    expect(await project.report()).toMatchObject({ code: 0, findings: [], checked: { length: files.length } });
  },
  LONG,
);

const ROWS_READ = `SELECT sum(pg_stat_get_xact_tuples_returned(oid) + pg_stat_get_xact_tuples_fetched(oid))::int AS n
  FROM pg_class WHERE relname LIKE $1 || '%' AND relkind IN ('r', 'm')`;

/** Whether the application had to wait while a statement read a great part of some table. */
async function holdsUpTraffic(
  { own, table, sql, traffic = "INSERT INTO @ (n, note) VALUES (1, 'x')" },
  [migrator, app, earlier],
) {
  const waits = () =>
    app.query(own(traffic)).then(
      () => false,
      ({ code }) => code === '55P03',
    );
  const statements = own(sql)
    .replace(NO_TRANSACTION, '')
    .match(/(?:\$\$.*?\$\$|[^;])+;/gs);
  if (/CONCURRENTLY|VACUUM/.test(sql)) {
    // It cannot be held open, so an earlier write keeps it from ending.
    await earlier.query(`BEGIN; ${own(traffic)}`);
    const running = migrator.query(statements[0]);
    const blocked = `SELECT FROM pg_stat_activity WHERE cardinality(pg_blocking_pids(pid)) > 0 AND datname = current_database()`;
    await expect.poll(async () => (await app.query(blocked)).rowCount).toBe(1);
    const hasWaited = await waits();
    await earlier.query('COMMIT');
    return (await running, hasWaited);
  }
  const eachAlone = sql.startsWith(NO_TRANSACTION) && !sql.includes('BEGIN');
  let holdsUp = false;
  for (const group of eachAlone ? statements.map((one) => [one]) : [statements]) {
    await migrator.query('BEGIN');
    for (const statement of group.filter((one) => !/^\s*(?:BEGIN|COMMIT);/.test(one))) {
      const read = async () => (await migrator.query(ROWS_READ, [table])).rows[0].n;
      const before = await read();
      await migrator.query(statement);
      holdsUp ||= (await read()) - before > ROWS / 2 && (await waits());
    }
    await migrator.query('COMMIT');
  }
  return holdsUp;
}

async function oldClassFails(Class) {
  const values = { n: 1, name: 'a', note: 'a', price: '1.50', at: new Date(), parentId: 1, mood: 'calm', code: 'a' };
  const use = async () =>
    (await Class.create(values))
      .set({ note: 'b' })
      .save()
      .then(() => Class.find({}, { limit: 2 }));
  return await use().then(
    () => false,
    () => true,
  );
}

test(
  'those findings are what happens to filled tables',
  async () => {
    const project = await deployedProject();
    const clients = [0, 1, 2].map(() => new pg.Client(project.url));
    const pool = new pg.Pool({ connectionString: project.url });
    for (const client of clients) await client.connect();
    onTestFinished(() => Promise.all([pool, ...clients].map((one) => one.end())));
    await clients[1].query('SET lock_timeout = 100');
    const models = Object.values(await import(project.path('models/index.js')));
    const truth = new Map();
    for (const one of CASES) {
      await clients[0].query(one.own(`${rowsOf(ROWS)} ${one.fill ?? ''} ANALYZE @, @_parents`));
      const lock = await holdsUpTraffic(one, clients);
      const classes = await SQL.withPool(pool, () => oldClassFails(models.find(({ table }) => table === one.table)));
      truth.set(one, kindsOf({ lock, classes }));
    }
    expect(byCase((one) => truth.get(one))).toEqual(byCase(kindsOf));
  },
  LONG,
);
