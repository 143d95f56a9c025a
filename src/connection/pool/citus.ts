// What is particular to Citus: how a pool is known to lead to it, and what it does not pass between its nodes.
import type pg from 'pg';
import { UsageError } from '../../errors.js';
import { tokenize } from '../../sql/lexer.js';
import { quoteLiteral, quoteName } from '../../sql/names.js';
import { isCode } from '../../sql/statements.js';
import type { LocalSettings } from '../context/local-settings.js';
import type { Connection } from '../session/connection.js';
import { processState } from './process.js';

/** The check of a session selects this, so asking costs no round trip. */
export const IS_CITUS = "current_setting('citus.version', true) IS NOT NULL";

/** By pool and by client. */
const known = new WeakMap<object, boolean>();

export function learnEngine({ client, pool }: Connection, isCitus: boolean): void {
  known.set(client, isCitus);
  if (pool) known.set(pool, isCitus);
}

/** Whether a route leads to Citus. Undefined until one of its connections has been checked. */
export function isCitus({ connection, pool }: { connection?: Connection; pool?: pg.Pool }): boolean | undefined {
  if (connection) return known.get(connection.client) ?? known.get(connection.pool!);
  const replicas = pool === processState.defaultPool ? processState.replicas : [];
  return known.get(pool!) ?? known.get(replicas.find((replica) => known.has(replica))!);
}

/** A worker is reached as the current role, and is told of the transaction's mode when it joins. */
const NOT_PASSED_ON = /^(?:role|session_authorization|transaction_(?:isolation|deferrable))$/;

/** The SQL for the text that follows `=`. A quoted list would be taken for one name. */
function valueToPass(name: string): string {
  if (name !== 'search_path' && name !== 'temp_tablespaces')
    return `quote_literal(current_setting(${quoteLiteral(name)}))`;
  const items = `regexp_matches(current_setting('${name}'), '"((?:[^"]|"")*)"|([^[:space:],]+)', 'g') AS item`;
  const quoted = `quote_literal(coalesce(replace(item[1], '""', '"'), lower(item[2])))`;
  return `(SELECT coalesce(string_agg(${quoted}, ', '), '''''') FROM ${items})`;
}

/**
 * Passes settings that have been made on to the workers, which hear only of `SET LOCAL`. That cannot bind a value, so
 * the server reads each one back and quotes it. On any other server this does nothing.
 */
export function passOnSettings({ values }: LocalSettings): string {
  const sets = [...values.keys()]
    .filter((name) => !NOT_PASSED_ON.test(name))
    .map((name) => {
      const head = `SET LOCAL ${name.split('.').map(quoteName).join('.')} = `;
      return `EXECUTE ${quoteLiteral(head)} || ${valueToPass(name)};`;
    });
  const all = `SET LOCAL citus.select_opens_transaction_block = on; SET LOCAL citus.propagate_set_commands = 'local'; ${sets.join(' ')}`;
  return `DO ${quoteLiteral(`BEGIN IF ${IS_CITUS} THEN ${all} END IF; END`)}`;
}

/** The workers hear of settings when they join a transaction, which they do not for the COPY of a whole table. */
export function checkCopyOut(connection: Connection, text: string): void {
  if (!isCitus({ connection }) || !(connection.settings ?? connection.top?.allSettings)) return;
  if ([...tokenize(text)].filter(isCode)[1].text !== '(')
    throw new UsageError('On Citus, settings do not hold for the COPY of a table. Write COPY (SELECT ...) TO STDOUT.');
}

/** A test that fails, as the check of a session does, on a worker that would print floats inexactly. */
export const PRINTS_FLOATS_EXACTLY = `(CASE WHEN current_setting('extra_float_digits')::int < 1
  THEN '<extra_float_digits=' || current_setting('extra_float_digits') || '>' END)::int IS NULL`;

const FROM_WORKER = /\n?while executing command on \S+$/;
const NAMED = {
  table: /(?:relation|table) "(.+?)_\d+"/,
  constraint: /constraint "(.+?)(?:_\d{6,})?"/,
  column: /column "(.+?)"/,
};

/**
 * Gives a worker's violation the fields that it would have on plain tables. Citus passes on only the texts, in which
 * each name ends with the number of the shard.
 */
export function restoreViolation(error: pg.DatabaseError): void {
  if (!FROM_WORKER.test(error.where ?? '')) return;
  error.where = error.where!.replace(FROM_WORKER, '') || undefined;
  // Of a foreign key, the table that has it is named last.
  const message = error.message.replace(/^update or delete on table ".+?"/, '');
  for (const [field, pattern] of Object.entries(NAMED) as [keyof typeof NAMED, RegExp][])
    error[field] ??= pattern.exec(message)?.[1];
}
