import { checkArity, kindOf } from '../checks.js';
import { UsageError } from '../errors.js';
import type { Where } from './query-types.js';
import { Scope } from './table/scope.js';
import type { RecordClass } from './table/table.js';

type Condition<C extends RecordClass> = [C] extends [never] ? object : Where<C>;

/**
 * As a static of a class, it ANDs the condition to that of every call that chooses rows of the class. A function is
 * called for each call. `SQL.scope<typeof Ticket>(...)` has the compiler check the condition.
 */
export function scope<C extends RecordClass = never>(where: NoInfer<Condition<C> | (() => Condition<C>)>): Scope {
  checkArity(arguments, 1, 'SQL.scope');
  if (typeof where !== 'function' && (typeof where !== 'object' || where === null))
    throw new UsageError(`SQL.scope takes a condition or a function that gives one, got ${kindOf(where)}.`);
  return new Scope(where);
}
