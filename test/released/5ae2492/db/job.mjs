export async function run({ file, table }) {
  const [{ rows }] = await file('job.sql');
  table(rows.map(([email]) => ({ email })));
}
