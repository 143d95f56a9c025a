import { AsyncResource } from 'node:async_hooks';
import type pg from 'pg';
import { UsageError } from '../../errors.js';
import type { Parameter } from '../../types/untyped.js';
import type { Protocol } from './client.js';
import { encodeRequest, type Preparation } from './messages.js';
import { tapOf } from './row-tap.js';
import { fieldsOf, keepRow, type RawRow, type RowReader, type ServerRow } from './rows.js';

export interface ResultColumn {
  name: string;
  dataTypeID: number;
}

export interface Request<T> {
  readonly text: string;
  /** Without values the text goes by the simple protocol, and may be several statements. */
  readonly values?: readonly Parameter[];
  /** Turns each row into a result as it arrives. */
  readonly read?: RowReader<T>;
  /** In place of `read`, for SQL whose columns have to be asked for. */
  readonly describe?: (columns: readonly ResultColumn[]) => RowReader<T>;
}

export interface Result<T> {
  rows: T[];
  /** Empty for a request with values and without `describe`. */
  columns: readonly ResultColumn[];
  /** The server's command tag, such as `UPDATE 3`. */
  tag: string;
  rowCount: number | null;
  /** What a reader threw. */
  unread?: Error;
}

/** A `pg` Submittable that hands each row's text straight to a reader, with no Describe unless asked. */
class Exchange<T> {
  private readonly result: Result<T> = { rows: [], columns: [], tag: '', rowCount: null };
  private read: RowReader<T> | undefined;
  private failure: Error | undefined;
  /** Readers run constructors and codecs, which must see the caller's async context and not the socket's. */
  private readonly caller: AsyncResource | undefined;

  /** @param callback `pg` replaces it with a wrapper to apply `query_timeout`. */
  constructor(
    private readonly request: Request<T>,
    private readonly preparation: Preparation,
    public callback: (error: Error | undefined, result?: Result<T>) => void,
  ) {
    this.read = request.read;
    if (request.describe || (this.read && this.read !== fieldsOf && this.read !== keepRow))
      this.caller = new AsyncResource('pgrecord');
  }

  submit(protocol: Protocol): void {
    const { text, values, describe } = this.request;
    if (this.read || describe) tapOf(protocol)?.start((packed) => this.takeRow(packed), this.caller);
    if (!values) protocol.query(text);
    else if (protocol.stream.writable) protocol.stream.write(encodeRequest(text, values, this.preparation, !!describe));
  }

  // These run inside the socket's data event, where a throw would end the process.
  handleRowDescription(message: { fields: ResultColumn[] }): void {
    this.result.columns = message.fields;
    try {
      this.read = this.request.describe?.(message.fields) ?? this.read;
    } catch (error) {
      this.abandonRows(error);
    }
  }

  handleDataRow(message: { fields: RawRow }): void {
    if (this.caller) this.caller.runInAsyncScope(() => this.takeRow(message.fields));
    else this.takeRow(message.fields);
  }

  handleCommandComplete({ text }: { text: string }): void {
    const count = Number(text.slice(text.lastIndexOf(' ') + 1));
    this.result.tag = text;
    this.result.rowCount = Number.isNaN(count) ? null : count;
  }

  handleCopyInResponse(protocol: Protocol): void {
    protocol.sendCopyFail('use SQL.copyFrom');
    // The server ignored the first Sync, which arrived while it waited for data.
    if (this.request.values) protocol.sync();
  }

  handleCopyData(): void {
    this.failure ??= new UsageError(
      'COPY TO STDOUT has nowhere to write here. Use SQL.copyTo, or pgrecord query with a SELECT.',
    );
  }

  handleEmptyQuery(): void {}

  handleError(error: Error): void {
    this.callback(error);
  }

  handleReadyForQuery(): void {
    this.callback(undefined, Object.assign(this.result, { unread: this.failure }));
  }

  private takeRow(row: ServerRow): void {
    try {
      if (this.read) this.result.rows.push(this.read(row));
    } catch (error) {
      this.abandonRows(error);
    }
  }

  private abandonRows(error: unknown): void {
    this.failure = (error as Error | undefined) ?? new Error('A row could not be read.');
    this.read = undefined;
  }
}

export function submit<T>(client: pg.ClientBase, request: Request<T>, preparation: Preparation): Promise<Result<T>> {
  return new Promise((resolve, reject) => {
    const exchange = new Exchange(request, preparation, (error, result) => (error ? reject(error) : resolve(result!)));
    client.query(exchange as unknown as pg.Submittable);
  });
}
