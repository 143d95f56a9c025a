// Scopes: the conditions that a class puts on its rows. `query/rows.ts` applies them.
import { kindOf, toList } from '../../checks.js';
import { UsageError } from '../../errors.js';
import type { Table } from './table.js';

/** How many scopes the process has made. A class looks for its scopes again when this has changed. */
export let scopesMade = 0;

/** The value of a static that `SQL.scope` made. */
export class Scope {
  declare private readonly brand: never;

  /** @internal @param where A condition, or a function that gives one. */
  constructor(/** @internal */ readonly where: unknown) {
    scopesMade++;
  }
}

/** One scope of one class. */
export interface NamedScope {
  readonly name: string;
  readonly where: unknown;
  /** Its SQL is being written, so to meet it again means that it depends on itself. */
  isOpen: boolean;
}

/** The scopes among the statics of a class, inherited ones too. A getter is the application's code, and is not run. */
export function findScopes(recordClass: object): NamedScope[] {
  const statics = new Map<string, unknown>();
  for (let holder: object | null = recordClass; holder; holder = Reflect.getPrototypeOf(holder)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder)))
      if (!statics.has(name)) statics.set(name, value);
  }
  return [...statics].flatMap(([name, value]) =>
    value instanceof Scope ? { name, where: value.where, isOpen: false } : [],
  );
}

export const NONE_LIFTED: readonly string[] = [];

/** Checks the option `unscoped`, and gives the names in it. */
export function checkUnscoped({ name: className, scopes }: Table, option: unknown): readonly string[] {
  if (option === undefined) return NONE_LIFTED;
  const known = scopes.map(({ name }) => name);
  return toList(option).map((name) => {
    if (known.includes(name as string)) return name as string;
    const problem =
      typeof name === 'string'
        ? ` has no scope ${JSON.stringify(name)}`
        : `: unscoped takes the name of each scope to lift, got ${kindOf(name)}`;
    throw new UsageError(`${className}${problem}. Its scopes: ${known.join(', ') || 'none'}.`);
  });
}
