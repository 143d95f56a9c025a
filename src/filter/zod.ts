// Lets an input stand inside a schema of Zod 4, whose containers call `_zod` and not `~standard`.
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { UsageError } from '../errors.js';

type Internal = 'version' | 'def' | 'deferred' | 'run' | 'parse' | 'traits' | 'constr' | 'bag' | 'isst';

/** What Zod's types ask of an element. `never` fits the internals of each of its versions. */
export type ZodElement<Output, Input> = {
  readonly _zod: { [K in Internal]: never } & { values: undefined; pattern: undefined; input: Input; output: Output };
};

interface Payload {
  value: unknown;
  issues: object[];
}

/** A reference would start at the root of Zod's document, where its target is not. */
function withoutReferences({ $defs, definitions, ...schema }: Record<string, unknown>): unknown {
  return JSON.parse(
    JSON.stringify(schema, (key, value: unknown) => (key === '$ref' && typeof value === 'string' ? undefined : value)),
  );
}

export function zodInternals({ validate, jsonSchema }: StandardSchemaV1.Props & StandardJSONSchemaV1.Props): object {
  function run(payload: Payload, context?: { async?: boolean }): Payload | Promise<Payload> {
    function finish(result: StandardSchemaV1.Result<unknown>): Payload {
      if (!result.issues) payload.value = result.value;
      for (const issue of result.issues ?? []) {
        const { message, path = [] } = issue;
        payload.issues.push({ code: 'custom', message, path: [...path], input: payload.value, params: issue });
      }
      return payload;
    }
    const result = validate(payload.value);
    if (!(result instanceof Promise)) return finish(result);
    if (context?.async !== false) return result.then(finish);
    result.catch(() => {});
    // Zod's own `~standard.validate` answers any error by trying again, asynchronously.
    throw new UsageError('This input has an async validator, so the Zod schema around it needs parseAsync.');
  }
  return {
    // For one of its own types, Zod would look in `def` for what to check.
    def: { type: 'pgrecord' },
    traits: new Set(['$ZodType']),
    bag: {},
    run,
    parse: run,
    processJSONSchema({ io, target }: { io: 'input' | 'output'; target: string }, json: object): void {
      Object.assign(json, withoutReferences(jsonSchema[io]({ target })));
    },
  };
}
