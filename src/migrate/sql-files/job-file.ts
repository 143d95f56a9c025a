// The statements of a job's SQL file, with their parameters.
import type pg from 'pg';
import { fieldsOf } from '../../connection/driver/rows.js';
import { SqlFileError } from '../../errors.js';
import { encodeUntyped, type Parameter } from '../../types/untyped.js';
import { Marks } from './marks.js';
import { numberParameters } from './named-parameters.js';
import { runStatement } from './run-statement.js';
import { split } from './split.js';
import { SqlFile } from './sql-file.js';
import type { ScriptStatement } from './statement.js';
import { withoutTransactionControl } from './transaction-control.js';

export interface StatementResult {
  /** As written in the file. */
  text: string;
  line: number;
  /** In milliseconds. */
  duration: number;
  /** The server's command tag, such as `UPDATE 3`. */
  tag: string;
  columns: string[];
  /** In PostgreSQL's text form. */
  rows: (string | null)[][];
}

export type Params = { readonly [name: string]: unknown };

export interface Bound extends ScriptStatement {
  readonly file: string;
  readonly names: string[];
  readonly request: { text: string; values: Parameter[] | undefined };
}

export async function readJobFile(file: string, params: Params, inTransaction: boolean): Promise<Bound[]> {
  const sql = await SqlFile.read(file);
  new Marks(sql).refuseDown();
  const written = split(sql);
  return (inTransaction ? withoutTransactionControl(written, sql) : written).map((statement) => {
    const { text, names } = numberParameters(statement.text);
    const values = names.map((name, i) => {
      if (!Object.hasOwn(params, name))
        throw new SqlFileError(file, statement.line, `the parameter :${name} has no value.`);
      return encodeUntyped(params[name], i + 1);
    });
    return { ...statement, file, names, request: { text, values: values.length > 0 ? values : undefined } };
  });
}

export async function runBound(
  conn: pg.ClientBase,
  statement: Bound,
  signal: AbortSignal | undefined,
): Promise<StatementResult> {
  const { text, line, names, request } = statement;
  const started = performance.now();
  try {
    const { tag, columns, rows } = await runStatement(
      conn,
      { ...request, read: fieldsOf, describe: true },
      statement,
      signal,
    );
    return { text, line, duration: performance.now() - started, tag, columns: columns.map(({ name }) => name), rows };
  } catch (error) {
    // The server speaks of parameters by number.
    if (error instanceof SqlFileError && names.length > 0)
      error.message = error.message.replace(/\$(\d+)/g, (token, n: string) =>
        names[Number(n) - 1] ? `:${names[Number(n) - 1]}` : token,
      );
    throw error;
  }
}
