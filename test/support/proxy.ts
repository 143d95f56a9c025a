import net from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback proxy in front of the test server that can cut or stall connections. It closes with the test. */
export async function startProxy(serverUrl) {
  const target = new URL(serverUrl);
  const sockets = new Set<net.Socket>();
  const frozen = new WeakSet();
  let rule;

  const server = net.createServer((client) => {
    const upstream = net.connect(Number(target.port || 5432), target.hostname);
    let doomed = false;
    const cut = () => (client.destroy(), upstream.destroy());
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay().on('error', cut));
      socket.on('close', () => (sockets.delete(socket), (socket === client ? upstream : client).end()));
    }
    client.on('data', (data) => {
      if (frozen.has(client)) return;
      if (rule && data.includes(rule.marker) && rule.skip-- <= 0) {
        const { delivered } = rule;
        rule = undefined;
        if (!delivered) return cut();
        doomed = true;
      }
      upstream.write(data);
    });
    upstream.on('data', (data) => (doomed ? cut() : frozen.has(client) || client.write(data)));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', () => resolve(null)));
  const cutAll = () => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => (cutAll(), void server.close()));

  const url = new URL(serverUrl);
  url.host = `127.0.0.1:${server.address().port}`;
  return {
    url: url.href,
    cutAll,
    /** The open connections go silent, as behind a dead router. */
    freeze: () => sockets.forEach((socket) => frozen.add(socket)),
    /** Cuts the connection that next sends `marker`: before the server gets it or, if `delivered`, before its answer. */
    cutAt: (marker, { delivered = false, skip = 0 } = {}) => (rule = { marker, delivered, skip }),
    get armed() {
      return rule !== undefined;
    },
  };
}
