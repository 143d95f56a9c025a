import type pg from 'pg';
import { isServerError, UsageError } from '../../errors.js';
import type { Command, CopyChannel, ColumnDescription } from './command.js';
import { type Protocol, protocolOf, queryTimeout } from './internals.js';
import { copyData, encodeBatch } from './messages.js';
import { type Listener, tapOf } from './row-tap.js';
import type { RawRow, ServerRow } from './rows.js';

export interface BatchOwner {
  /** A command has completed, and `pg` did not get to see that. */
  completed(tag: string): void;
  /** The batch has failed, and no ReadyForQuery is to be expected. */
  giveUp(): void;
}

/** One write to the server that ends in one Sync, and its answer: a `pg` Submittable. */
export class Batch implements Listener {
  error: Error | undefined = undefined;
  /** The index of the command that is being answered, or that failed. Past the last, the implicit COMMIT has failed. */
  at = 0;
  /** False if the connection was gone before anything was written to it. */
  wasSent = false;
  /** A deferred statement, such as BEGIN, has failed, so the statements behind it must not be sent again. */
  isRefused = false;
  readonly commands: Command[] = [];
  private seen: Set<string> | undefined = undefined;
  private isClosed = false;
  private isSimple = false;
  private timer: NodeJS.Timeout | undefined = undefined;
  private onBind: (() => void) | undefined = undefined;
  private copying: CopyChannel | undefined = undefined;

  constructor(
    private readonly client: pg.ClientBase,
    private readonly owner: BatchOwner,
  ) {}

  /** True only on the first call with `key`. Lets the statements of a batch share what is needed only once. */
  isNew(key: string): boolean {
    this.seen ??= new Set();
    return this.seen.size < this.seen.add(key).size;
  }

  /** `pg` hands an error that this returns to `handleError`. */
  submit(protocol: Protocol): Error | undefined {
    const { text, request } = this.commands[0];
    const timeout = queryTimeout(this.client);
    if (timeout > 0) this.timer = setTimeout(() => void this.timeOut(), timeout);
    this.isSimple = this.commands.length === 1 && !request.values;
    try {
      if (this.isSimple) {
        // The simple protocol can fetch from a binary cursor, whose rows cannot be packed.
        if (!request.read && !request.copy) tapOf(protocol)?.start(this);
        protocol.query(text);
      } else {
        const pieces = encodeBatch(this.commands, timeout > 0);
        if (!tapOf(protocol)?.start(this)) protocol.on('bindComplete', (this.onBind = () => this.bound()));
        if (protocol.stream.writable) for (let i = 0; i < pieces.length; i++) protocol.stream.write(pieces[i]);
      }
    } catch (error) {
      // A batch can be too large for a buffer. Return the error: in the socket's data event a throw would end the
      // process.
      return error as Error;
    }
    this.wasSent = true;
    return undefined;
  }

  /** Call this once the batch has been answered or given up. */
  close(): void {
    this.isClosed = true;
    if (this.timer) clearTimeout(this.timer);
    this.copying?.hold(false);
    if (this.onBind) protocolOf(this.client).off('bindComplete', this.onBind);
  }

  get wantsColumns(): boolean {
    return this.isSimple || this.commands[this.at].isBound;
  }

  get takesLongRows(): boolean {
    return this.commands[this.at].request.endsWithRow === true;
  }

  bound(): void {
    if (!this.isClosed) this.commands[this.at].isBound = true;
  }

  takeRow(row: ServerRow): void {
    this.commands[this.at].takeRow(row);
  }

  completed(tag: string): void {
    this.owner.completed(tag);
    this.handleCommandComplete({ text: tag });
  }

  pause(): void {
    this.commands[this.at]?.readRows();
  }

  handleRowDescription({ fields }: { fields: ColumnDescription[] }): void {
    if (this.wantsColumns) this.current().columns = fields;
  }

  handleDataRow({ fields }: { fields: RawRow }): void {
    this.takeRow(fields);
    if (this.commands[this.at].rows.length % 256 === 0) this.pause();
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.current().complete(text);
    if (!this.isSimple) this.at++;
    this.timer?.refresh();
  }

  handleEmptyQuery(): void {
    this.handleCommandComplete({ text: '' });
  }

  handleCopyInResponse(protocol: Protocol): void {
    const { copy } = this.current().request;
    if (copy?.startIn) return copy.startIn(this.channel());
    protocol.sendCopyFail('use SQL.copyFrom');
    // The server ignored the first Sync, which arrived while it waited for data.
    if (!this.isSimple) protocol.sync();
  }

  handleCopyData({ chunk }: { chunk: Buffer }): void {
    const command = this.current();
    this.timer?.refresh();
    if (command.request.copy?.takeOut) return command.request.copy.takeOut(chunk, this.channel());
    command.unread ??= new UsageError(
      'COPY TO STDOUT has nowhere to write here. Use SQL.copyTo, or pgrecord query with a SELECT.',
    );
  }

  handleError(error: Error): void {
    if (this.error || this.isClosed) return;
    this.error = error;
    this.copying?.hold(false);
    if (!isServerError(error)) this.owner.giveUp();
  }

  /** The owner ends the batch when `pg` asks it for the next query, which it also does after an error. */
  handleReadyForQuery(): void {}

  private current(): Command {
    const command = this.commands[this.at];
    if (command.isDone) command.startNext();
    return command;
  }

  private channel(): CopyChannel {
    const isRunning = (): boolean => {
      if (this.error || this.isClosed) return false;
      this.timer?.refresh();
      return true;
    };
    return (this.copying ??= copyChannel(protocolOf(this.client), isRunning));
  }

  private async timeOut(): Promise<void> {
    const { copy } = this.commands[0].request;
    const keepsWaiting = copy && !this.error && (await copy.keepsWaiting());
    if (this.isClosed) return;
    if (keepsWaiting) {
      this.timer!.refresh();
      return;
    }
    this.error ??= new Error('Query read timeout');
    this.owner.giveUp();
  }
}

/** @param isRunning Whether the COPY is still running. Asking counts as a sign of life. */
function copyChannel(protocol: Protocol, isRunning: () => boolean): CopyChannel {
  const { stream } = protocol;
  let isClosed = false;
  function close(send: () => void): void {
    if (isClosed || !isRunning()) return;
    isClosed = true;
    send();
  }
  return {
    write(data) {
      if (isClosed || !isRunning() || !stream.writable) return undefined;
      let flushed: () => void = () => {};
      return stream.write(copyData(data), () => flushed()) ? undefined : new Promise((resolve) => (flushed = resolve));
    },
    end: () => close(() => protocol.endCopyFrom()),
    fail: () => close(() => protocol.sendCopyFail('the source failed')),
    hold(held) {
      if (held && isRunning()) stream.pause();
      else stream.resume();
    },
  };
}
