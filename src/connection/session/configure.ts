import { checkArity, checkOptions } from '../../checks.js';
import { UsageError } from '../../errors.js';

export interface Settings {
  /** `'auto'` prepares statements whose plan cannot depend on values, on direct connections; a boolean, all or none. */
  prepare: boolean | 'auto';
  /** Whether waiting lookups by key share a round trip. `'auto'` does that on the pools of `SQL.connect`. */
  batchLookups: boolean | 'auto';
}

export const settings: Settings = { prepare: 'auto', batchLookups: 'auto' };

/** Changes process-wide settings; those not named stay as they are. */
export function configure(changes: Partial<Settings>): void {
  checkArity(arguments, 1, 'SQL.configure');
  checkOptions(changes, Object.keys(settings), 'SQL.configure');
  const { prepare = settings.prepare, batchLookups = settings.batchLookups } = changes;
  if (typeof prepare !== 'boolean' && prepare !== 'auto')
    throw new UsageError("prepare must be true, false or 'auto'.");
  if (typeof batchLookups !== 'boolean' && batchLookups !== 'auto')
    throw new UsageError("batchLookups must be true, false or 'auto'.");
  Object.assign(settings, { prepare, batchLookups });
}
