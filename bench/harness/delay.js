import net from 'node:net';

const DELAY_MS = 1;

/** A loopback relay in front of `serverUrl` that holds the data of each direction back for about a millisecond. */
export async function startDelay(serverUrl) {
  const target = new URL(serverUrl);
  const server = net.createServer((client) => {
    const upstream = net.connect(Number(target.port || 5432), target.hostname);
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.setNoDelay().on('error', () => {});
      from.on('data', (data) => setTimeout(() => to.write(data), DELAY_MS));
      from.on('close', () => setTimeout(() => to.destroy(), DELAY_MS));
    }
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return {
    url: Object.assign(new URL(serverUrl), { host: `127.0.0.1:${server.address().port}` }).href,
    stop: () => server.close(),
  };
}
