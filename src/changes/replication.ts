// One replication connection: its messages in order, read no faster than they are taken.
import type { Duplex } from 'node:stream';
import type pg from 'pg';
import { LogicalReplicationService, type Pgoutput, PgoutputPlugin } from 'pg-logical-replication';
import { endCopy, sever, socketOf } from '../connection/driver/client.js';
import { allowEndlessQueries } from '../connection/driver/internals.js';
import { settlesWithin } from '../connection/driver/waits.js';
import { connectionError, isServerError, UsageError } from '../errors.js';
import { quoteLiteral, quoteName } from '../sql/names.js';
import { LARGE } from '../types/column.js';

export type Message = Pgoutput.Message | { tag: 'keepalive'; lsn: string };

export interface Slot {
  readonly name: string;
  /** `existing` makes none, since a new slot would start after changes that were missed. */
  readonly kind: 'temporary' | 'lasting' | 'existing';
}

const STATUS_MS = 1000;
const SILENCE_MS = 120_000;
export const CLOSING_MS = 2000;

/** A slow handler holds the server up, so no timeout may run. TCP's keepalives still notice a client that is gone. */
const SETTINGS = {
  DateStyle: 'ISO',
  extra_float_digits: '3',
  client_encoding: 'UTF8',
  client_min_messages: 'warning',
  statement_timeout: '0',
  transaction_timeout: '0',
  lock_timeout: '0',
  idle_session_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  wal_sender_timeout: '0',
  tcp_user_timeout: '0',
  tcp_keepalives_idle: '30',
  tcp_keepalives_interval: '10',
  tcp_keepalives_count: '3',
};
/** Sets those that the server knows. */
const SET_SESSION = `SELECT set_config(key, value, false) FROM json_each_text(${quoteLiteral(JSON.stringify(SETTINGS))})
  WHERE current_setting(key, true) IS NOT NULL`;

function publicationMissing({ name, kind }: Slot, publication: string): UsageError {
  const remedy = `The slot cannot get past them. Drop it, catch up on the rows in another way, and follow again: SELECT pg_drop_replication_slot('${name}');`;
  return new UsageError(
    `There was no publication ${quoteName(publication)} when some changes were made, as after a rename or a drop, so ` +
      `the server cannot send those.${kind === 'temporary' ? '' : ` ${remedy}`}`,
  );
}

const toNumber = (lsn: string): bigint => lsn.split('/').reduce((sum, half) => (sum << 32n) + BigInt(`0x${half}`), 0n);
const toLsn = (position: bigint): string =>
  `${(position >> 32n).toString(16)}/${(position & 0xffffffffn).toString(16)}`;

/** The library's decoder, made to leave each value as the server printed it. */
function textDecoder(): (buffer: Buffer) => Pgoutput.Message {
  type Reader = { decodeText(bytes: Buffer): string | Buffer };
  const plugin = new PgoutputPlugin({ protoVersion: 1, publicationNames: [] });
  const { parser } = plugin as unknown as { parser: { readTuple(reader: Reader, relation: unknown): unknown } };
  const readTuple = parser.readTuple.bind(parser);
  // Its own drops a U+FEFF at the start of a value. A large one may be of no class, and too long for a string.
  const decodeText = (bytes: Buffer): string | Buffer => (bytes.length < LARGE ? bytes.toString() : Buffer.from(bytes));
  parser.readTuple = (reader, relation) => readTuple(Object.assign(reader, { decodeText }), relation);
  return (buffer) => {
    const message = plugin.parse(buffer);
    // The global parsers of `pg` would lose microseconds.
    if (message.tag === 'relation') for (const column of message.columns) column.parser = (text: unknown) => text;
    return message;
  };
}

/** Returns the position that the slot has confirmed. */
async function prepareSlot(client: pg.Client, { name, kind }: Slot): Promise<bigint> {
  type Found = { plugin: string; lsn: string | null };
  const lookUp = `SELECT plugin::text, confirmed_flush_lsn::text AS lsn FROM pg_catalog.pg_replication_slots WHERE slot_name = ${quoteLiteral(name)}`;
  let [found] = (await client.query<Found>(lookUp)).rows;
  if (!found && kind === 'existing')
    throw new UsageError(`The slot ${name} is gone, with the changes that it held. Close the feed and follow again.`);
  if (!found) {
    const temporary = kind === 'temporary' ? ' TEMPORARY' : '';
    await client.query(`CREATE_REPLICATION_SLOT ${quoteName(name)}${temporary} LOGICAL pgoutput NOEXPORT_SNAPSHOT`);
    [found] = (await client.query<Found>(lookUp)).rows;
  }
  if (found.plugin !== 'pgoutput')
    throw new UsageError(`The slot ${name} is not one of pgoutput. Choose another name.`);
  return toNumber(found.lsn ?? '0/1');
}

export class Replication {
  private readonly service: LogicalReplicationService;
  private client: pg.Client | undefined;
  private socket: Duplex | undefined;
  private received: Message[] = [];
  private wake: (() => void) | undefined;
  private failure: Error | undefined;
  private running: Promise<unknown> = Promise.resolve();
  private confirmed = 0n;
  private reported = 0n;
  private heardAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(config: pg.ClientConfig) {
    // Any version can be installed. Old ones lack the class, or cannot ask an idle server whether it is alive.
    if (!LogicalReplicationService?.prototype.destroy)
      throw new UsageError(
        'follow needs pg-logical-replication 2.4 or later. Run npm install pg-logical-replication@latest.',
      );
    // With any timeout, the library acknowledges what it has received and not what was handled.
    this.service = new LogicalReplicationService(config, { acknowledge: { auto: false, timeoutSeconds: 0 } });
    this.service.on('error', (error: unknown) => this.fail(error));
    this.service.on('data', (_: string, message: Message | undefined) => message && this.receive(message));
    this.service.on('heartbeat', (lsn: string) => this.receive({ tag: 'keepalive', lsn }));
  }

  /** Resolves once every later commit will arrive. */
  async start(slot: Slot, publication: string): Promise<void> {
    const decode = textDecoder();
    const plugin = {
      name: 'pgoutput',
      options: {},
      parse: (buffer: Buffer): Message | void => {
        try {
          return decode(buffer);
        } catch (error) {
          this.fail(error);
        }
      },
      start: async (client: pg.Client): Promise<void> => {
        [this.client, this.socket] = [client, socketOf(client)];
        if (this.failure) return;
        allowEndlessQueries(client);
        await client.query(SET_SESSION);
        this.confirmed = await prepareSlot(client, slot);
        // From PostgreSQL 18 on the server only warns of this, and goes on without the changes.
        client.on('notice', ({ code, routine }) => {
          if (code === '55000' && routine === 'LoadPublications') this.fail(publicationMissing(slot, publication));
        });
        const names = `'${quoteName(publication).replaceAll("'", "''")}'`;
        await client.query(
          `START_REPLICATION SLOT ${quoteName(slot.name)} LOGICAL 0/0 (proto_version '1', publication_names ${names})`,
        );
      },
    };
    let isStarted = false;
    const started = new Promise((resolve) => this.service.once('start', () => resolve((isStarted = true))));
    this.running = this.service.subscribe(plugin, slot.name).then(
      () => this.fail(new Error('the server ended the stream')),
      (error: unknown) => {
        const isMissing = isServerError(error) && error.routine === 'get_publication_oid';
        this.fail(isMissing ? publicationMissing(slot, publication) : error);
      },
    );
    await Promise.race([started, this.running]);
    // A missing publication may show with the start or just after it. Either way, `next` tells of it.
    if (this.failure && !(isStarted && this.failure instanceof UsageError)) throw this.failure;
    this.heardAt = performance.now();
    this.timer = setInterval(() => this.beat(), STATUS_MS);
  }

  /** The messages that have arrived. Until the next call, the server is held back. @throws once the stream is over */
  async next(): Promise<Message[]> {
    if (this.confirmed > this.reported) this.report(false);
    if (this.received.length === 0 && !this.failure) {
      this.heardAt = performance.now();
      this.socket!.resume();
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    if (this.failure) throw this.failure;
    return this.received.splice(0);
  }

  /** All up to this position has been handled. */
  confirm(lsn: string): void {
    const position = toNumber(lsn);
    if (position > this.confirmed) this.confirmed = position;
  }

  /** Makes `next` throw. */
  fail(cause: unknown): void {
    const isClear = isServerError(cause) || cause instanceof UsageError;
    this.failure ??= isClear ? cause : connectionError('The replication connection failed', cause);
    this.wake?.();
  }

  /** Ends the stream in order, so that the server has the last acknowledgement and has let go of the slot. */
  async close(): Promise<void> {
    const { client } = this;
    this.fail(new Error('it was closed'));
    this.received = [];
    if (client && this.timer) {
      clearInterval(this.timer);
      this.report(false);
      endCopy(client);
      this.socket!.resume();
      await settlesWithin(this.running, CLOSING_MS);
    }
    if (!(await settlesWithin(this.service.stop(), CLOSING_MS)) && client) sever(client);
  }

  private receive(message: Message): void {
    if (this.failure) return;
    this.received.push(message);
    if (this.wake) this.wake();
    else this.socket!.pause();
    this.wake = undefined;
  }

  /** Tells the server that we are alive, also while a handler is slow, and when idle asks it how far it has come. */
  private beat(): void {
    const isWaiting = this.wake !== undefined;
    if (isWaiting && performance.now() - this.heardAt > SILENCE_MS) sever(this.client!);
    else this.report(isWaiting);
  }

  private report(asksBack: boolean): void {
    this.reported = this.confirmed;
    // The library adds one, which would pass over a commit that starts right at this position.
    void this.service.acknowledge(toLsn(this.confirmed - 1n), asksBack);
  }
}
