// Finishing a transaction that `prepareAs` has prepared.
import { checkArity, checkOptions } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { quoteLiteral } from '../../sql/names.js';
import { checkText } from '../../types/text.js';
import { resolve, targetOf, type TargetOptions } from '../route/route.js';
import { send, withConnection } from '../statement/execute.js';

export interface FinishOptions extends TargetOptions {
  signal?: AbortSignal | undefined;
}

/** The id as a constant, since these statements bind nothing. */
export function quotePreparedId(id: unknown): string {
  if (typeof id === 'string' && id !== '' && Buffer.byteLength(id) < 200) return quoteLiteral(checkText(id));
  throw new UsageError('The id of a prepared transaction is a string of 1 to 199 bytes.');
}

async function finish(command: string, call: string, id: string, options: FinishOptions): Promise<void> {
  checkOptions(options, ['pool', 'conn', 'signal'], call);
  const text = `${command} PREPARED ${quotePreparedId(id)}`;
  const statement = { text, writes: true, alone: true, signal: options.signal };
  await withConnection(resolve(targetOf(options)), statement, async (connection) => {
    if (connection.inTransaction || connection.settings || connection.test)
      throw new UsageError(`${call} cannot run inside a transaction, SQL.withSettings or a test. Call it outside.`);
    await send(connection, statement);
  });
}

/** Commits a prepared transaction, from any process that is connected to its database. */
export async function commitPrepared(id: string, options: FinishOptions = {}): Promise<void> {
  checkArity(arguments, 2, 'SQL.commitPrepared');
  await finish('COMMIT', 'SQL.commitPrepared', id, options);
}

/** Rolls a prepared transaction back. The records that it wrote still look saved. */
export async function rollbackPrepared(id: string, options: FinishOptions = {}): Promise<void> {
  checkArity(arguments, 2, 'SQL.rollbackPrepared');
  await finish('ROLLBACK', 'SQL.rollbackPrepared', id, options);
}
