/**
 * Compiles source that returns a function, in which each property access then sees one class only. Keys may enter the
 * source only as JSON strings. Undefined under --disallow-code-generation-from-strings.
 */
export function compile<F>(source: string, bindings: { readonly [name: string]: unknown }): F | undefined {
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    const link = new Function(...Object.keys(bindings), `'use strict'; ${source}`) as (...args: unknown[]) => F;
    return link(...Object.values(bindings));
  } catch (error) {
    if ((error as Error).name === 'EvalError') return undefined;
    throw error;
  }
}
