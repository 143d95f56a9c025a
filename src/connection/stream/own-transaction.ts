import { expectTransaction, isBroken, sever } from '../driver/client.js';
import { withGrace } from '../driver/waits.js';
import type { Connection } from '../session/connection.js';
import type { LocalSettings } from '../session/settings.js';
import { send } from '../statement/execute.js';
import { Flights } from '../statement/flights.js';
import type { Statement } from '../statement/statement.js';

/** Begins a transaction round a cursor or COPY, which holds the settings of the caller's scope and keeps one backend. */
export function beginOwn(connection: Connection, settings: LocalSettings | undefined, text = 'BEGIN'): void {
  const flights = Flights.of(connection);
  flights.defer({ text });
  if (settings) flights.defer(settings.request, settings);
  expectTransaction(connection.client, true);
}

/** Ends that transaction. Only a COMMIT can fail. */
export async function endOwn(
  connection: Connection,
  commits: boolean,
  { signal, writes }: Pick<Statement, 'signal' | 'writes'>,
): Promise<void> {
  const { client } = connection;
  const flights = Flights.of(connection);
  if (flights.hasRiders) return void (flights.withdraw(), expectTransaction(client, false));
  if (!commits && (!connection.inTransaction || isBroken(client))) return;
  const ending = withGrace(client, signal, () =>
    send(connection, { text: commits ? 'COMMIT' : 'ROLLBACK', writes: commits && writes, alone: true }),
  );
  await (commits ? ending : ending.catch(() => sever(client)));
}
