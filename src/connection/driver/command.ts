// One statement of a batch, and what the server answered to it.
import type { AsyncResource } from 'node:async_hooks';
import type { Parameter } from '../../types/untyped.js';
import { keepRow, type RowReader, type ServerRow } from './rows.js';

export interface ColumnDescription {
  name: string;
  dataTypeID: number;
}

/** The client's side of a COPY, once the server has begun it. */
export interface CopyChannel {
  /** Sends data. Returns a promise if the caller should wait before sending more. Nothing is sent after a failure. */
  write(data: Uint8Array): Promise<void> | undefined;
  end(): void;
  fail(): void;
  /** Holds the server's data back, or lets it come again. */
  hold(held: boolean): void;
}

export interface Copy {
  startIn?(channel: CopyChannel): void;
  /** The data is good only during the call. */
  takeOut?(data: Buffer, channel: CopyChannel): void;
  /** Called when nothing has moved for `query_timeout`. Resolves to whether the COPY should go on waiting. */
  keepsWaiting(): Promise<boolean>;
}

export interface Request<T> {
  readonly text: string;
  /** Without values, a text that has a batch to itself goes by the simple protocol, and may be several statements. */
  readonly values?: readonly Parameter[];
  /** Turns each row into a result as it arrives. */
  readonly read?: RowReader<T>;
  /** The last column is a ROW value, which may be too long for one string. Read it with `lastAsRow`. */
  readonly endsWithRow?: boolean;
  /** Asks for the names and types of the columns. */
  readonly describe?: boolean;
  readonly copy?: Copy;
}

export interface Result<T> {
  rows: T[];
  /** Empty unless the server described the columns, as it does for a request with `describe`. */
  columns: readonly ColumnDescription[];
  /** The server's command tag, such as `UPDATE 3`. */
  tag: string;
  rowCount: number | null;
  /** The session's `extra_float_digits` after a statement whose result may have floats. */
  floatDigits?: number;
  /** For a text of several statements, the results before the last. */
  earlier?: Result<T>[];
}

/** How a command uses the connection's prepared statements. */
export interface Preparation {
  /** Empty for the unnamed statement. */
  readonly name: string;
  readonly parse: boolean;
  readonly close: readonly string[];
  /** Prepared queries to describe first, which fails if the type of one of their columns has changed. */
  readonly guards: readonly { readonly name: string; readonly text: string; readonly parse: boolean }[];
}

export const UNPREPARED: Preparation = { name: '', parse: true, close: [], guards: [] };
const NO_COLUMNS: readonly ColumnDescription[] = [];

/** The number at the end of a command tag. */
function countIn(tag: string): number | null {
  let count = null;
  for (
    let at = tag.length - 1, scale = 1, digit;
    (digit = tag.charCodeAt(at) - 48) >= 0 && digit <= 9;
    at--, scale *= 10
  )
    count = (count ?? 0) + digit * scale;
  return count;
}

export class Command<T = unknown> implements Result<T> {
  rows: T[] = [];
  columns = NO_COLUMNS;
  tag = '';
  rowCount: number | null = null;
  earlier: Result<T>[] | undefined = undefined;
  preparation = UNPREPARED;
  /** The server has accepted the command's values. */
  isBound = false;
  isDone = false;
  /** What the reader threw. */
  unread: Error | undefined = undefined;
  private rowsRead = 0;

  /** @param context The caller's async context, which the constructors and codecs in a reader must see. */
  constructor(
    readonly request: Request<T>,
    readonly text = request.text,
    private readonly context?: AsyncResource,
  ) {}

  takeRow(row: ServerRow): void {
    if (this.request.read && !this.unread) this.rows.push(row as T);
  }

  /** Reads the rows that have come since the last time. */
  readRows(): void {
    if (this.rowsRead === this.rows.length || this.request.read === keepRow) return;
    try {
      if (this.context) this.context.runInAsyncScope(() => this.readNewRows());
      else this.readNewRows();
    } catch (error) {
      // This runs inside the socket's data event, where a throw would end the process.
      this.unread = (error as Error | undefined) ?? new Error('A row could not be read.');
      this.rows.length = this.rowsRead;
    }
  }

  complete(tag: string): void {
    this.readRows();
    this.tag = tag;
    this.rowCount = countIn(tag);
    this.isDone = true;
  }

  /** Makes room for the result of the next statement in the same text. */
  startNext(): void {
    const { rows, columns, tag, rowCount } = this;
    (this.earlier ??= []).push({ rows, columns, tag, rowCount });
    this.rows = [];
    this.columns = NO_COLUMNS;
    this.rowsRead = 0;
    this.isDone = false;
  }

  private readNewRows(): void {
    const { rows } = this;
    const read = this.request.read!;
    for (let i = this.rowsRead; i < rows.length; i++) rows[i] = read(rows[i] as ServerRow);
    this.rowsRead = rows.length;
  }
}
