export async function seed(conn) {
  await conn.query('INSERT INTO audit_log (line) VALUES ($1)', [process.env.PRESS_GREETING ?? 'no greeting']);
}
