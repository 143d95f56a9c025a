import pg from 'pg';
import type { Result } from './command.js';
import { fieldsOf, type RawRow, type ServerRow } from './rows.js';

/** The messages that a client hands to a Submittable. */
interface Receiver {
  handleRowDescription(message: { fields: readonly object[] }): void;
  handleDataRow(message: { fields: RawRow }): void;
  handleCommandComplete(message: { text: string }, protocol: object): void;
  handleReadyForQuery(protocol: object): void;
}

/** What `client.query` would have given, with the client's type parsers: a result, or for several statements a list. */
export function toPgResult(client: pg.ClientBase, results: readonly Result<ServerRow>[]): pg.QueryResult {
  let outcome: { error?: Error; result?: unknown } = {};
  const config = {
    text: '',
    // The result keeps this object, so it must not be the client, which holds the password and the cancel key.
    types: { getTypeParser: client.getTypeParser.bind(client) },
    callback: (error?: Error, result?: unknown) => (outcome = { error, result }),
  };
  const query = new pg.Query(config) as unknown as Receiver;
  for (const { columns, rows, tag } of results) {
    if (columns.length > 0 || rows.length > 0) query.handleRowDescription({ fields: columns });
    for (const row of rows) query.handleDataRow({ fields: fieldsOf(row) });
    if (tag) query.handleCommandComplete({ text: tag }, {});
  }
  query.handleReadyForQuery({});
  if (outcome.error) throw outcome.error;
  return outcome.result as pg.QueryResult;
}
