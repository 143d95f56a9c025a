// `SQL.withSettings`, and finding the settings in force, which a stream has to keep until it is read.
import { checkArity, checkCallback } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { currentContext, inContext } from '../context/context.js';
import { LocalSettings, type SettingValues } from '../context/local-settings.js';
import type { Db } from '../pool/pool.js';
import { resolve, type Route } from './route.js';

/** The settings that a call on this route runs under: those of `SQL.withSettings`, and those of its block. */
export function settingsOf(route: Route): LocalSettings | undefined {
  return route.block?.allSettings ?? route.settings;
}

/** The settings that a call on `db` would run under, if it were made now. */
export function currentSettings(db: Db | undefined): LocalSettings | undefined {
  const { blocks, settings } = currentContext();
  for (let around = blocks; around; around = around.outer)
    if (around.block.state === 'open' && around.block.allSettings) return settingsOf(resolve(db));
  return settings;
}

/**
 * Gives every call inside `work` these transaction-local settings, such as the tenant and `role` for row-level
 * security. It holds no connection between calls, and returns what `work` does.
 */
export function withSettings<T>(settings: SettingValues, work: () => T): T {
  checkArity(arguments, 2, 'SQL.withSettings');
  checkCallback(work, 'SQL.withSettings');
  const context = currentContext();
  for (let around = context.blocks; around; around = around.outer) {
    if (around.block.state !== 'open') continue;
    throw new UsageError(
      'SQL.withSettings cannot start inside a block. Put it around the block, give a savepoint settings, or use SQL.detached.',
    );
  }
  return inContext({ settings: LocalSettings.of(settings, context.settings) }, work);
}
