// Makes the one session of PGlite look like that of a new connection to a server.
import { quoteLiteral } from '../../sql/names.js';
import { namesIn, statementsIn } from '../../sql/statements.js';
import type { Engine } from './engine.js';
import { message, splitMessages, stringsIn, typeOf, without } from './wire.js';

const query = (text: string): Buffer => message('Q', `${text}\0`);

/** The messages after which a client waits for an answer: Query, Sync, Flush, CopyDone and CopyFail. */
const ENDS_REQUEST = /[QSHcf]/;
const COPY_IN_RESPONSE = message('G', '\0\0\0');
/** Without its last byte, which is the status of the transaction. */
const READY_FOR_QUERY = message('Z', 'I').subarray(0, -1);
const REFUSE_COPY = "DO $$ BEGIN RAISE 'On PGlite, COPY FROM STDIN has to be sent as a simple query.'; END $$";

function copiesIn(text: string): boolean {
  if (!/stdin/i.test(text)) return false;
  return statementsIn(text).some(
    ({ opening, start, end }) => opening.startsWith('COPY ') && namesIn(text.slice(start, end)).includes('stdin'),
  );
}

/** The settings of a start-up message: its own parameters, and each `-c name=value` among its options. */
function settingsIn(startup: Buffer): [name: string, value: string][] {
  const strings = stringsIn(startup, 8);
  const parameters = strings.flatMap((name, i) => (i % 2 === 0 && name ? [[name, strings[i + 1]] as const] : []));
  return parameters.flatMap(([name, value]): [string, string][] => {
    if (name !== 'options') return ['user', 'database'].includes(name) ? [] : [[name, value]];
    const options = value.matchAll(/(?:-c\s*|--)([^\s=]+)=((?:\\.|\S)*)/g);
    return Array.from(options, ([, option, text]) => [option.replaceAll('-', '_'), text.replace(/\\(.)/g, '$1')]);
  });
}

export class PgliteSession {
  private pending: Buffer[] = [];
  /** PGlite cannot wait for the data of a COPY, so the statement is held back until all of it has come. */
  private isCopying = false;

  constructor(private readonly engine: Engine) {}

  /** For messages that end in a Query or a Sync. A PGlite that has crashed only falls silent. */
  private runToEnd(messages: Buffer): Buffer {
    const answer = this.engine.run(messages);
    if (answer.subarray(-6, -1).equals(READY_FOR_QUERY)) return answer;
    throw new Error('PGlite has crashed, as deep recursion makes it do. Start the process again.');
  }

  /** Gives the answer to a start-up message. PGlite itself would ignore the settings in it. */
  start(startup: Buffer): Buffer {
    const sets = settingsIn(startup).map((setting) => `set_config(${setting.map(quoteLiteral).join(', ')}, false)`);
    const { messages } = splitMessages(this.runToEnd(query(`SELECT ${['pg_backend_pid()', ...sets].join(', ')}`)));
    const row = messages.find((one) => typeOf(one) === 'D');
    if (!row) return messages.find((one) => typeOf(one) === 'E')!;
    // With the backend's own process id, pgrecord knows that no pooler is in the way.
    const key = Buffer.alloc(8);
    key.writeInt32BE(Number(row.toString('utf8', 11, 11 + row.readInt32BE(7))));
    const statuses = messages.filter((one) => typeOf(one) === 'S');
    return Buffer.concat([message('R', '\0\0\0\0'), ...statuses, message('K', key), message('Z', 'I')]);
  }

  /** Takes one message of the client, and gives the answer if one is due. */
  receive(one: Buffer): Buffer | undefined {
    const type = typeOf(one);
    if (this.isCopying && /[SH]/.test(type)) return undefined;
    const isCopyByParse = type === 'P' && copiesIn(stringsIn(one)[1]);
    this.pending.push(isCopyByParse ? message('P', `${stringsIn(one)[0]}\0${REFUSE_COPY}\0\0\0`) : one);
    if (type === 'Q' && copiesIn(stringsIn(one)[0])) {
      this.isCopying = true;
      return COPY_IN_RESPONSE;
    }
    if (!ENDS_REQUEST.test(type)) return undefined;
    const { pending, isCopying } = this;
    this.pending = [];
    this.isCopying = false;
    if (!isCopying && /[cf]/.test(type)) return undefined;
    // The CopyFail is for a second COPY in the text, which would wait for ever. Otherwise it is ignored.
    if (isCopying) return without('G', this.runToEnd(Buffer.concat([...pending, message('f', 'no data\0')])));
    return type === 'H' ? this.engine.run(Buffer.concat(pending)) : this.runToEnd(Buffer.concat(pending));
  }

  /** Undoes what the end of a connection would. The first message fails, so that the Sync commits nothing unfinished. */
  end(): void {
    const abort = Buffer.concat([message('E', 'pgrecord: no such portal\0\0\0\0\0'), message('S')]);
    for (const request of [abort, query('ROLLBACK'), query('DISCARD ALL')]) this.engine.run(request);
  }
}
