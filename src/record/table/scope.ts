// Scopes: the conditions that a class puts on its rows. `query/rows.ts` applies them.
import { kindOf, toList } from '../../checks.js';
import { UsageError } from '../../errors.js';

/** How many scopes the process has made. */
let scopesMade = 0;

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

/**
 * The scopes among the statics of a class, inherited ones too. A getter is the application's code, and is not run.
 * @param namesOf Lists the statics of one class.
 */
function findScopes(recordClass: object, namesOf: (holder: object) => string[]): NamedScope[] {
  const scopes = [];
  for (let holder: object | null = recordClass; holder; holder = Reflect.getPrototypeOf(holder)) {
    for (const name of namesOf(holder)) {
      const value: unknown = Reflect.getOwnPropertyDescriptor(holder, name)!.value;
      if (value instanceof Scope && holderOf(recordClass, name) === holder)
        scopes.push({ name, where: value.where, isOpen: false });
    }
  }
  return scopes;
}

function holderOf(recordClass: object, name: string): object {
  return Object.hasOwn(recordClass, name) ? recordClass : holderOf(Reflect.getPrototypeOf(recordClass)!, name);
}

/**
 * Gives a function that tells the scopes which the class has at that moment. Listing the statics that are not
 * enumerable takes several microseconds, so that waits until there is a new scope or the others have changed.
 */
export function watchScopes(recordClass: object): () => readonly NamedScope[] {
  let [all, enumerable, made]: [NamedScope[], NamedScope[], number] = [[], [], 0];
  return () => {
    if (scopesMade === 0) return all;
    const now = findScopes(recordClass, Object.keys);
    const isAsBefore = ({ name, where }: NamedScope, i: number): boolean =>
      name === enumerable[i].name && where === enumerable[i].where;
    if (made !== scopesMade || now.length !== enumerable.length || !now.every(isAsBefore))
      [all, enumerable, made] = [findScopes(recordClass, Object.getOwnPropertyNames), now, scopesMade];
    return all;
  };
}

export const NONE_LIFTED: readonly string[] = [];

/** Checks the option `unscoped`, and gives the names in it. */
export function checkUnscoped(
  { name: className, scopes }: { readonly name: string; readonly scopes: readonly NamedScope[] },
  option: unknown,
): readonly string[] {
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
