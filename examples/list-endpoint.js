// A list endpoint that is safe to expose: GET /people?age[gte]=18&sort=-age, or POST a JSON request.
// Needs DATABASE_URL. It prints its address, and stops on Ctrl-C.
import http from 'node:http';
import SQL from 'pgrecord';
import { createFilter, FilterError } from 'pgrecord/filter';

class Person extends SQL.Record {
  static table = 'example_people';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    tenantId: { type: SQL.type.integer },
    name: { type: SQL.type.text },
    age: { type: SQL.type.integer },
    token: { type: SQL.type.text },
  };
  static privateFields = ['token'];
}

const filter = createFilter(Person, {
  fields: { name: { match: '$startsWith', ignoreCase: true }, age: true },
  sort: ['age'],
  maxLimit: 50,
});

async function readJson(request) {
  let body = '';
  for await (const text of request.setEncoding('utf8')) {
    if ((body += text).length > 100_000) throw new FilterError('', 'a smaller body');
  }
  try {
    return JSON.parse(body);
  } catch {
    throw new FilterError('', 'JSON');
  }
}

async function answer(request) {
  // A real application takes this from the session.
  const tenantId = 1;
  try {
    const { searchParams } = new URL(request.url, 'http://localhost');
    const query = request.method === 'POST' ? filter.fromJson(await readJson(request)) : filter.fromQuery(searchParams);
    return [200, await query.where({ tenantId }).run()];
  } catch (error) {
    if (error instanceof FilterError) return [400, { error: error.message, path: error.path }];
    console.error(error);
    return [500, { error: 'Internal error' }];
  }
}

SQL.connect();
await SQL.query(`CREATE TABLE example_people (id serial PRIMARY KEY, tenant_id int, name text, age int, token text);
  INSERT INTO example_people (tenant_id, name, age, token) VALUES (1, 'Ann', 30, 'a'), (1, 'Bob', 17, 'b'), (2, 'Andy', 40, 'c')`);

const server = http.createServer(async (request, response) => {
  const [status, body] = await answer(request);
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
});
server.listen(process.env.PORT ?? 0, '127.0.0.1', () =>
  console.log(`http://127.0.0.1:${server.address().port}/people`),
);
process.once('SIGINT', async () => {
  server.close();
  await SQL.query('DROP TABLE example_people');
  await SQL.end();
});
