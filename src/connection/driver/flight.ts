import type pg from 'pg';
import { isServerError, UsageError } from '../../errors.js';
import { abandon } from './cancel.js';
import { internals, type Protocol, queryTimeout } from './client.js';
import { copyData, encodeFlight } from './messages.js';
import { enqueue } from './queue.js';
import { type Listener, tapOf } from './row-tap.js';
import type { RawRow, ServerRow } from './rows.js';
import type { CopyChannel, ResultColumn, Step } from './step.js';
import { onceAnswered } from './waits.js';

/** How a flight ended. */
export interface Landing {
  readonly error: Error | undefined;
  /** The step that failed; past the last if none did, or the implicit COMMIT. */
  readonly at: number;
  /** False if the connection was gone before anything was written to it. */
  readonly wasSent: boolean;
}

export interface FlightOwner {
  completed(tag: string): void;
  /** The server has refused this step, and `pg` has not yet sent what is queued behind the flight. */
  refused(step: Step | undefined): void;
  landed(landing: Landing): void;
}

/** One write to the server that ends in one Sync, and its answer: a `pg` Submittable. */
export class Flight implements Landing, Listener {
  error: Error | undefined = undefined;
  at = 0;
  wasSent = false;
  private hasLanded = false;
  private timer: NodeJS.Timeout | undefined = undefined;
  private onBind: (() => void) | undefined = undefined;
  private copying: CopyChannel | undefined = undefined;
  private readonly isSimple: boolean;

  constructor(
    private readonly client: pg.ClientBase,
    private readonly steps: readonly Step[],
    private readonly owner: FlightOwner,
  ) {
    this.isSimple = steps.length === 1 && !steps[0].request.values;
  }

  start(): void {
    const timeout = queryTimeout(this.client);
    if (timeout > 0) this.timer = setTimeout(() => void this.timeOut(), timeout);
    enqueue(this.client, this);
  }

  submit(protocol: Protocol): void {
    this.wasSent = true;
    const { stream } = protocol;
    if (this.isSimple) {
      const { text, request } = this.steps[0];
      // The simple protocol can fetch from a binary cursor, whose rows cannot be packed.
      if (!request.read && !request.copy) tapOf(protocol)?.start(this);
      return protocol.query(text);
    }
    if (!tapOf(protocol)?.start(this)) protocol.on('bindComplete', (this.onBind = () => this.bound()));
    if (stream.writable) for (const piece of encodeFlight(this.steps, this.timer !== undefined)) stream.write(piece);
  }

  get wantsColumns(): boolean {
    return this.isSimple || this.steps[this.at].isBound;
  }

  bound(): void {
    this.steps[this.at].isBound = true;
  }

  takeRow(row: ServerRow): void {
    this.steps[this.at].takeRow(row);
  }

  completed(tag: string): void {
    this.owner.completed(tag);
    this.handleCommandComplete({ text: tag });
  }

  pause(): void {
    this.steps[this.at]?.readRows();
  }

  handleRowDescription({ fields }: { fields: ResultColumn[] }): void {
    if (this.wantsColumns) this.current().columns = fields;
  }

  handleDataRow({ fields }: { fields: RawRow }): void {
    this.takeRow(fields);
    if (this.steps[this.at].rows.length % 256 === 0) this.pause();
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
    const step = this.current();
    this.timer?.refresh();
    if (step.request.copy?.takeOut) return step.request.copy.takeOut(chunk, this.channel());
    step.unread ??= new UsageError(
      'COPY TO STDOUT has nowhere to write here. Use SQL.copyTo, or pgrecord query with a SELECT.',
    );
  }

  handleError(error: Error): void {
    if (this.error) return;
    this.error = error;
    this.copying?.hold(false);
    if (!isServerError(error)) return this.land();
    this.owner.refused(this.steps[this.at]);
    onceAnswered(this.client, () => this.land());
  }

  handleReadyForQuery(): void {
    this.land();
  }

  private current(): Step {
    const step = this.steps[this.at];
    if (step.isDone) step.startNext();
    return step;
  }

  private channel(): CopyChannel {
    const { connection: protocol } = internals(this.client);
    return (this.copying ??= copyChannel(
      protocol,
      () => !this.error && !this.hasLanded && (this.timer?.refresh(), true),
    ));
  }

  private async timeOut(): Promise<void> {
    const { copy } = this.steps[0].request;
    if (copy && !this.error && (await copy.keepsWaiting())) return void (this.hasLanded || this.timer!.refresh());
    if (this.hasLanded) return;
    this.error ??= new Error('Query read timeout');
    abandon(this.client);
    this.land();
  }

  private land(): void {
    if (this.hasLanded) return;
    this.hasLanded = true;
    clearTimeout(this.timer);
    this.copying?.hold(false);
    if (this.onBind) internals(this.client).connection.off('bindComplete', this.onBind);
    this.owner.landed(this);
  }
}

/** @param goesOn Whether the COPY is still running. */
function copyChannel(protocol: Protocol, goesOn: () => boolean): CopyChannel {
  const { stream } = protocol;
  let isClosed = false;
  const close = (send: () => void): void => void (!isClosed && goesOn() && ((isClosed = true), send()));
  return {
    write(data) {
      if (isClosed || !goesOn() || !stream.writable) return undefined;
      let flushed: () => void = () => {};
      return stream.write(copyData(data), () => flushed()) ? undefined : new Promise((resolve) => (flushed = resolve));
    },
    end: () => close(() => protocol.endCopyFrom()),
    fail: () => close(() => protocol.sendCopyFail('the source failed')),
    hold: (held) => void (held && goesOn() ? stream.pause() : stream.resume()),
  };
}
