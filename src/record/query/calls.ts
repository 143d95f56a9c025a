// The options of the calls that read rows.
import { checkOptions, type PlainObject } from '../../checks.js';

const CALLS = ['find', 'findOne', 'findByPk', 'load', 'include', 'paginate', 'count', 'aggregate'] as const;

/** A kind of call. `find` stands for queries too, and `count` for `exists`. */
export type ReadCall = (typeof CALLS)[number];

interface Option {
  /** The calls that honour it. The others refuse it. */
  readonly calls: readonly ReadCall[];
  /** The calls that a query may become, and whose result it has no bearing on. */
  readonly idleIn?: readonly ReadCall[];
}

const SENT = CALLS.filter((call) => call !== 'include');
const FINDS: readonly ReadCall[] = ['find', 'findOne', 'findByPk', 'paginate'];

const OPTIONS: { readonly [name: string]: Option } = {
  where: { calls: ['include'] },
  groupBy: { calls: ['aggregate'] },
  select: { calls: ['aggregate'] },
  having: { calls: ['aggregate'] },
  distinctOn: { calls: ['find', 'paginate', 'count'] },
  orderBy: { calls: ['find', 'findOne', 'paginate', 'include', 'aggregate'], idleIn: ['count'] },
  limit: { calls: ['find', 'paginate', 'include', 'aggregate'], idleIn: ['count'] },
  offset: { calls: ['find', 'findOne', 'paginate', 'aggregate'], idleIn: ['count'] },
  after: { calls: ['paginate'] },
  before: { calls: ['paginate'] },
  total: { calls: ['paginate'] },
  stream: { calls: ['find'], idleIn: ['count', 'paginate'] },
  batchSize: { calls: ['find'], idleIn: ['count', 'paginate'] },
  returns: { calls: [...FINDS, 'include'], idleIn: ['count'] },
  output: { calls: FINDS, idleIn: ['count'] },
  include: { calls: [...FINDS, 'include'], idleIn: ['count'] },
  computed: { calls: CALLS.filter((call) => call !== 'load') },
  unscoped: { calls: CALLS },
  lock: { calls: ['find', 'findOne', 'findByPk', 'load'], idleIn: ['count'] },
  replica: { calls: SENT },
  prepare: { calls: SENT },
  signal: { calls: SENT },
};

const TAKEN = new Map(
  CALLS.map((call) => [call, Object.keys(OPTIONS).filter((name) => OPTIONS[name].calls.includes(call))]),
);

/** Refuses an option that the call cannot honour. */
export function checkTaken(call: ReadCall, options: unknown, label: string): void {
  checkOptions(options, TAKEN.get(call)!, label);
}

/** The options of a query, for a call that it becomes. That call refuses any of them that it cannot honour. */
export function optionsOfQueryFor(call: ReadCall, options: object): PlainObject {
  const bears = ([name, value]: [string, unknown]): boolean =>
    value !== undefined && !OPTIONS[name].idleIn?.includes(call);
  return Object.fromEntries(Object.entries(options).filter(bears));
}
