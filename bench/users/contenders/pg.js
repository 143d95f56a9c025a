import { pipeline } from 'node:stream/promises';
import pg from 'pg';
import copyStreams from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import { pgOperations } from '../common/pg-operations.js';
import { poolConfig } from '../../harness/pool.js';
import { BATCH_SIZE, copyText, INSERTED_COLUMNS } from '../common/rows.js';

export function open(url) {
  const pool = new pg.Pool(poolConfig(url));

  async function withClient(work) {
    const client = await pool.connect();
    await work(client).finally(() => client.release());
  }

  return {
    ...pgOperations(pool, (db, name, text, values) => db.query(text, values)),
    bulkLoad: (rows) =>
      withClient((client) =>
        pipeline(copyText(rows), client.query(copyStreams.from(`copy users (${INSERTED_COLUMNS}) from stdin`))),
      ),
    stream: (lastId, visit) =>
      withClient(async (client) => {
        const cursor = client.query(new Cursor('select * from users where id <= $1 order by id', [lastId]));
        for (let users; (users = await cursor.read(BATCH_SIZE)).length > 0;) users.forEach(visit);
        await cursor.close();
      }),
  };
}
