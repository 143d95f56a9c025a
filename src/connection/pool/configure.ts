import { checkArity, checkOptions } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { processState, type Settings } from './process.js';

/** Changes process-wide settings; those not named stay as they are. */
export function configure(changes: Partial<Settings>): void {
  checkArity(arguments, 1, 'SQL.configure');
  const { config } = processState;
  checkOptions(changes, Object.keys(config), 'SQL.configure');
  const { prepare = config.prepare, batchLookups = config.batchLookups } = changes;
  if (typeof prepare !== 'boolean' && prepare !== 'auto')
    throw new UsageError("prepare must be true, false or 'auto'.");
  if (typeof batchLookups !== 'boolean' && batchLookups !== 'auto')
    throw new UsageError("batchLookups must be true, false or 'auto'.");
  Object.assign(config, { prepare, batchLookups });
}
