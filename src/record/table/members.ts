// Keeps fields and the members of a record class out of each other's way.
import { DefinitionError } from '../../errors.js';
import type { Field } from './field.js';

const MEMBERS = ['save', 'load', 'delete', 'data', 'get', 'set', 'restore', 'isLoaded', 'isDirty', 'isFieldDirty'];

/** Whether every record has a member of this name, or would be mistaken for a promise if it did. */
export function isReservedKey(key: string): boolean {
  return MEMBERS.includes(key) || key === 'toJSON' || key === 'then' || key in Object.prototype;
}

/** Every record has, under this key, the values of its private fields. */
export const PRIVATE_VALUES = Symbol('private values');

interface Holder {
  readonly [PRIVATE_VALUES]: Map<string, unknown>;
}

const privateGetters = new WeakSet<object>();

function inheritedDescriptor(prototype: object | null, key: string): { get?: object } | undefined {
  if (!prototype) return undefined;
  return Object.getOwnPropertyDescriptor(prototype, key) ?? inheritedDescriptor(Reflect.getPrototypeOf(prototype), key);
}

export function checkKeyIsFree(className: string, prototype: object, key: string, columnName?: string): void {
  const member = inheritedDescriptor(prototype, key);
  if (!isReservedKey(key) && (!member || (member.get && privateGetters.has(member.get)))) return;
  const example = columnName ? `, and name the column: ${key}Value: { name: '${columnName}', ... }` : '';
  throw new DefinitionError(`${className}.${key} would hide the member of that name. Choose another key${example}.`);
}

/** A private field is an accessor on the prototype, which spreading, logging and JSON all pass over. */
export function hideField(prototype: object, { key }: Field): void {
  function get(this: Holder): unknown {
    return this[PRIVATE_VALUES].get(key);
  }
  function set(this: Holder, value: unknown): void {
    this[PRIVATE_VALUES].set(key, value);
  }
  privateGetters.add(get);
  Object.defineProperty(prototype, key, { get, set, configurable: true });
}

/**
 * Refuses a class field with a column's key, which would overwrite what the constructor was given. `construct` makes
 * a trial instance and hands it to its argument before the subclass's initializers run. A class field then replaces
 * the accessor put there, where an assignment only calls it. Returns the class's own properties.
 */
export function checkClassFields(
  className: string,
  fields: readonly Field[],
  construct: (prepare: (instance: object) => void) => object,
): string[] {
  let instance: object;
  try {
    instance = construct((fresh) => {
      for (const { key } of fields) {
        let value: unknown;
        Object.defineProperty(fresh, key, {
          get: () => value,
          set: (next: unknown) => (value = next),
          configurable: true,
        });
      }
    });
  } catch (cause) {
    throw new DefinitionError(`${className}: the constructor must work without arguments, to load records.`, { cause });
  }
  const shadowed = fields.find(({ key }) => 'value' in (Object.getOwnPropertyDescriptor(instance, key) ?? {}));
  if (shadowed) {
    throw new DefinitionError(
      `${shadowed.label} is also a class field, which would overwrite the column's value. ` +
        'Remove it, write `declare` before it, or use defaultValue.',
    );
  }
  return Object.getOwnPropertyNames(instance).filter((name) => !fields.some(({ key }) => key === name));
}
