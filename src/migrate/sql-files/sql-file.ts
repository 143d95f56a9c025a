// A SQL file, with its statements in memory and its inline COPY data left on disk.
import { SqlFileError } from '../../errors.js';
import { tokenize } from '../../sql/lexer.js';
import { isCode, statementsIn } from '../../sql/statements.js';
import { countLines, openText, type Pieces } from './read-text.js';

/** The lines after `COPY ... FROM stdin;`. */
interface DataBlock {
  /** Where in `SqlFile.text` the statement starts, and where the data was cut out. */
  readonly statement: number;
  readonly at: number;
  /** Where the data starts in the whole file, and its length. */
  readonly from: number;
  length: number;
  /** The characters and lines cut out, with the closing `\.`. */
  cut: number;
  lines: number;
}

const RESTRICT = /\\(?:un)?restrict [A-Za-z\d]+(?=[ \t]*(?:\n|$))/y;
const DUMP_HEADER = '--\n-- PostgreSQL database dump\n';

/** Blanks the two psql commands that `pg_dump` writes, which only forbid all others. */
export function withoutRestrict(sql: string): string {
  if (!sql.includes('restrict ')) return sql;
  for (const { text, start } of tokenize(sql)) {
    RESTRICT.lastIndex = start;
    const length = text === '\\' ? RESTRICT.exec(sql)?.[0].length : undefined;
    if (length) sql = sql.slice(0, start) + ' '.repeat(length) + sql.slice(start + length);
  }
  return sql;
}

/** Where the last statement starts, and whether it is a whole COPY that data has to follow. */
function lastStatementOf(sql: string): { start: number; takesData: boolean } {
  const { start = 0, end = 0, opening = '' } = statementsIn(withoutRestrict(sql)).at(-1) ?? {};
  if (!opening.startsWith('COPY ')) return { start, takesData: false };
  const code = (text: string): string[] => [...tokenize(text)].filter(isCode).map((token) => token.text.toUpperCase());
  const isClosed = code(sql.slice(end)).includes(';');
  return { start, takesData: isClosed && / FROM STDIN /.test(`${code(sql.slice(start, end)).join(' ')} `) };
}

export class SqlFile {
  /** All but the data. */
  text = '';
  private readonly blocks: DataBlock[] = [];
  /** Where the last reading of data stopped, so that a dump of many tables is read once and not once for each. */
  private reader: { pieces: ReturnType<Pieces>; position: number; rest: string } | undefined;

  private constructor(
    readonly path: string,
    private readonly pieces: Pieces,
  ) {}

  /** A dump that was saved with `\n` keeps its `\r`, which can only be part of a value. */
  static async read(path: string): Promise<SqlFile> {
    const file = new SqlFile(path, await openText(path, (start) => start.startsWith(DUMP_HEADER)));
    await file.scan();
    return file;
  }

  /** SQL that is in no file, and has no data. */
  static of(name: string, text: string): SqlFile {
    return Object.assign(new SqlFile(name, async function* () {}), { text });
  }

  lineAt(offset: number): number {
    return countLines(this.text.slice(0, offset)) + this.before(offset, 'lines') + 1;
  }

  refuse(offset: number, problem: string): never {
    throw new SqlFileError(this.path, this.lineAt(offset), problem);
  }

  /** The data of the COPY that starts at `offset`, if it has any. */
  dataAt(offset: number): { lines: number; read(): AsyncIterable<string> } | undefined {
    const block = this.blocks.find(({ statement }) => statement === offset);
    return block && { lines: block.lines, read: () => this.between(block.from, block.from + block.length) };
  }

  /** A part of `text`, with the data that was cut out of it. */
  whole(from: number, to: number): Iterable<string> | AsyncIterable<string> {
    if (this.blocks.length === 0) return [this.text.slice(from, to)];
    return this.between(from + this.before(from, 'cut'), to + this.before(to, 'cut'));
  }

  private before(offset: number, measure: 'cut' | 'lines'): number {
    return this.blocks.reduce((sum, block) => (block.at <= offset ? sum + block[measure] : sum), 0);
  }

  private async *between(from: number, to: number): AsyncGenerator<string> {
    const reader =
      this.reader && this.reader.position <= from ? this.reader : { pieces: this.pieces(), position: 0, rest: '' };
    // A reader that is left halfway is not used again.
    this.reader = undefined;
    while (reader.position < to) {
      const piece = reader.rest || (await reader.pieces.next()).value!;
      const taken = piece.slice(0, to - reader.position);
      if (reader.position + taken.length > from) yield taken.slice(Math.max(0, from - reader.position));
      reader.position += taken.length;
      reader.rest = piece.slice(taken.length);
    }
    this.reader = reader;
  }

  private async scan(): Promise<void> {
    let block: DataBlock | undefined;
    // `open` is the end of the text, from a point between two statements.
    let [open, mayCopy] = ['', false];
    for await (const piece of this.pieces()) {
      for (let at = 0, end; at < piece.length; at = end) {
        end = piece.indexOf('\n', at) + 1 || piece.length;
        if (block) {
          block.cut += end - at;
          block.lines++;
          if (end - at <= 3 && piece.slice(at, end).trimEnd() === '\\.') block = undefined;
          else block.length = block.cut;
          continue;
        }
        const line = piece.slice(at, end);
        open += line;
        if (!(mayCopy ||= /stdin/i.test(line)) || !line.includes(';')) continue;
        const { start, takesData } = lastStatementOf(open);
        const statement = this.text.length + start;
        this.text += takesData ? open : open.slice(0, start);
        open = takesData ? '' : open.slice(start);
        mayCopy = /stdin/i.test(open);
        if (!takesData) continue;
        const { length } = this.text;
        block = { statement, at: length, from: length + this.before(length, 'cut'), length: 0, cut: 0, lines: 0 };
        this.blocks.push(block);
      }
    }
    this.text += open;
    const key = /^\\restrict (\w+)$/m.exec(this.text.slice(0, 1000));
    if (!block && key && !this.text.includes(`\\unrestrict ${key[1]}`))
      this.refuse(key.index, 'this \\restrict has no \\unrestrict. Is the file cut short?');
    if (block) this.refuse(block.statement, 'the data of this COPY has no closing line "\\.". Is the file cut short?');
  }
}
