// Settings that last for one transaction.
import { isPlainObject } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { checkText } from '../../types/text.js';
import type { Request } from '../driver/command.js';

export type SettingValues = { readonly [name: string]: string | number | boolean };

export class LocalSettings {
  /** Equal for equal settings. */
  readonly key: string;

  constructor(readonly values: ReadonlyMap<string, string | null>) {
    this.key = JSON.stringify([...values]);
  }

  /** Checks `given`, and adds it to `outer`. Undefined if both are empty. */
  static of(given: unknown, outer?: LocalSettings): LocalSettings | undefined {
    const isScalar = (value: unknown): boolean => ['string', 'number', 'boolean'].includes(typeof value);
    if (!isPlainObject(given) || !Object.values(given).every(isScalar)) {
      throw new UsageError('settings must be an object of strings, numbers and booleans.');
    }
    const values = new Map(outer?.values);
    for (const [name, value] of Object.entries(given))
      values.set(checkText(name).toLowerCase(), checkText(String(value)));
    return values.size > 0 ? new LocalSettings(values) : undefined;
  }

  has(name: string): boolean {
    return this.values.has(name);
  }

  /** The statement that applies the settings until the end of the transaction. */
  get request(): Request<never> {
    const calls = Array.from(this.values, (_, i) => `set_config($${2 * i + 1}, $${2 * i + 2}, true)`);
    return { text: `SELECT ${calls.join(', ')}`, values: [...this.values].flat() };
  }
}
