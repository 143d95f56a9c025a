import type { ColumnType } from '../../types/column-types.js';

/** Which of a result's values depend on the session's output settings. */
export interface Output {
  readonly dates: boolean;
  /** `'maybe'` where the columns are not known beforehand. */
  readonly floats: boolean | 'maybe';
}

export const PLAIN_OUTPUT: Output = { dates: false, floats: false };

export function outputOf(types: readonly ColumnType[]): Output {
  return {
    dates: types.some((type) => type === 'date' || type === 'timestamp' || type === 'timestamptz'),
    floats: types.some((type) => type === 'real' || type === 'double'),
  };
}

/**
 * A result column whose text shows how many digits the session prints of a float, which the server does not announce.
 * A statement for one row ends with it. After any other that may give floats, a statement of its own selects it.
 */
export const FLOAT_SAMPLE = '1 / 3::float8';
