// The comments that give orders in a migration: ours, and those of other tools.
import { type Token, tokenize } from '../../sql/lexer.js';
import { isCode } from '../../sql/statements.js';
import type { SqlFile } from './sql-file.js';

export type Direction = 'up' | 'down';

export interface Section {
  readonly direction: Direction;
  readonly from: number;
  readonly to: number;
  readonly noTransaction: boolean;
}

type Mark = Omit<Section, 'to'> & { readonly text: string };

/** The line `-- pgrecord: allow` is none of these, since it has no bearing on how a file runs. */
const OURS = /^(?:--|\/\/)\s*pgrecord:(?!\s*allow(?![\w-]))\s*(.*?)\s*$/i;
const OUR_DOWN = /^--\s*pgrecord:\s*(?<direction>down)\s*$/i;
const TERN_DOWN = /^--[\s-]*create above \/ drop below[\s-]*$/i;
const UP_MIGRATION = /^--[\s-]*up\s+migration/i;

/** Each starts a section, which is the undoing one unless `direction` says otherwise. */
const SECTIONS: readonly RegExp[] = [
  OUR_DOWN,
  TERN_DOWN,
  // dbmate
  /^--\s*migrate:(?<direction>up|down)(?!\S)(?<bare>.*\stransaction:false\b)?/i,
  // goose, sql-migrate
  /^--\s*\+(?:goose|migrate)\s+(?<direction>up|down)\b(?<bare>\s+notransaction)?/i,
];
/**
 * node-pg-migrate's are plain words, so they count only as a pair, in a file with no other way to tell its parts. That
 * tool takes the first line that starts so, whatever follows.
 */
const WORDED_SECTION = /^--[\s-]*(?<direction>up|down)\s+migration/i;
/** One of those that is a heading, and no sentence. */
const WORDED_HEADING = /^--[\s-]*(?<direction>up|down)\s+migration\s*(?:$|[-:(=*])/i;
const NO_DOWN_MIGRATION = /^--[\s-]*down\s+migration\b.*\b(?:no|not|none|irreversible|impossible)\b/i;
/** The tools that have these never run what stands above their first mark. */
const SKIPS_ABOVE = /^--\s*\+migrate\s/i;

/** For the whole file: anywhere in it (goose), above its first statement (Atlas), or at its very start (sqlx). */
const NO_TRANSACTION = /^--\s*\+goose\s+no transaction\b/i;
const NO_TRANSACTION_ABOVE = /^--\s*(?:no[ -]?transaction|atlas:txmode none)\s*$/i;
const NO_TRANSACTION_FIRST = '-- no-transaction';
/** For its section. */
const TERN_NO_TRANSACTION = /^---- tern: disable-tx ----\s*$/;

/** Headings that say little else than "down", as yet more tools and people mark the undoing part. */
const LEAD = String.raw`^\W*(?:(?:[+@]\w+|[\w-]+(?=[:/.])|pgrecord|goose|migrate|migration|rambler|begin|start)[\W_]+)?`;
const UNDO = 'downs?|downgrade|undo|rollback|revert|reverse';
const DOWN_HEADING = new RegExp(String.raw`${LEAD}downs?(?:\s+migration)?\W*$`, 'i');
const UNDO_HEADING = new RegExp(
  String.raw`${LEAD}(?:(?:${UNDO})(?:[\W_]+(?:${UNDO}|migration|script|section|sql|begin|start))*\W*$|down(?:\s+migration)?\s*(?:[:(]|- ))`,
  'i',
);
const COMMENTED_OUT = /^\s*--\s*(?:drop|alter|delete|update|insert|create|revoke)\b.*;/i;

/** The start of a Go template's action: a field, a variable, a comment, a call, or the escape for `{{`. An array's is none. */
const TERN_ACTION = /\{\{-?\s*(?:[.$(]|\/\*|"\{\{|[a-z]\w* +["`.$(]|(?:if|range|with) )/;
export const NO_TEMPLATES =
  'variables and templates are not filled in. Write their values into the file, or squash the migrations.';

const codeIn = (sql: string): Token[] => [...tokenize(sql)].filter(isCode);

export function optsOutOfTransaction(text: string): boolean {
  return OURS.exec(text.trimStart().split('\n', 1)[0].trimEnd())?.[1].toLowerCase() === 'no-transaction';
}

/** A file's marks. Reading them refuses nothing, since a file that was applied has to pass whatever it holds. */
export class Marks {
  readonly sections: Section[];
  private readonly comments: Token[] = [];
  /** Where the first and the last token of code start. */
  private firstCode = Infinity;
  private lastCode = -1;
  private readonly isWorded: boolean;
  /** The comments that start a section. */
  private readonly marks: readonly Mark[];

  constructor(
    private readonly file: SqlFile,
    /** The part that the file's name says it is. */
    named?: Direction,
  ) {
    for (const token of tokenize(file.text)) {
      if (token.kind === 'comment') this.comments.push(token);
      if (isCode(token)) [this.firstCode, this.lastCode] = [Math.min(this.firstCode, token.start), token.start];
    }
    this.isWorded = !named && this.find(UP_MIGRATION) !== undefined && !SECTIONS.some((mark) => this.find(mark));
    this.marks = this.isWorded ? this.wordedMarks() : this.matching(SECTIONS);
    this.sections = this.cutAt(this.marks, named);
  }

  /** It has the marks of another tool, and none of ours. */
  get isOfOtherTool(): boolean {
    return this.marks.length > 0 && !this.find(OURS);
  }

  /** Whether a down part without statements means that there is nothing to undo. To tern and to us it means no way back. */
  get allowsEmptyDown(): boolean {
    return this.isOfOtherTool && this.of('down').length > 0 && !this.find(TERN_DOWN);
  }

  /** The other choices of parts that a history may have the checksum of. */
  get formerUpParts(): Pick<Section, 'from' | 'to'>[][] {
    if (this.of('down').length === 0) return [];
    const aboveOurDown = [{ from: 0, to: this.find(OUR_DOWN)?.start ?? this.file.text.length }];
    if (!this.isWorded) return [aboveOurDown];
    return [aboveOurDown, this.cutAt(this.matching([WORDED_HEADING])).filter(({ direction }) => direction === 'up')];
  }

  of(direction: Direction): Section[] {
    return this.sections.filter((section) => section.direction === direction);
  }

  optsOut(direction: Direction): boolean {
    if (optsOutOfTransaction(this.file.text) || this.find(NO_TRANSACTION)) return true;
    if (this.find(NO_TRANSACTION_ABOVE, 0, this.firstCode) || this.file.text.startsWith(NO_TRANSACTION_FIRST))
      return true;
    return this.of(direction).some(
      ({ from, to, noTransaction }) => noTransaction || this.find(TERN_NO_TRANSACTION, from, to),
    );
  }

  /** Refuses what would be misread in a migration. @param isTemplate Its folder is tern's. */
  check(isTemplate = false): void {
    const { file } = this;
    for (const comment of this.comments.filter(({ text }) => OURS.test(text))) {
      const isFirst = comment.start === file.text.search(/\S/);
      if (comment === this.find(OUR_DOWN) || (isFirst && optsOutOfTransaction(comment.text))) continue;
      file.refuse(
        comment.start,
        'remove or mend this line. A migration can have "-- pgrecord: no-transaction" as its first line, and one "-- pgrecord: down". Above a statement it can have "-- pgrecord: allow".',
      );
    }
    this.checkOtherMarks();
    const lookalike = this.findLookalike();
    if (lookalike) {
      const problem =
        'this comment seems to start the undoing part. If so, make it "-- pgrecord: down"; if not, reword it.';
      file.refuse(lookalike.start, problem);
    }
    const template = isTemplate || this.find(TERN_DOWN) ? file.text.search(TERN_ACTION) : -1;
    const variables = this.find(/^--\s*\+goose\s+envsub on/i)?.start ?? template;
    if (variables >= 0) file.refuse(variables, NO_TEMPLATES);
    this.checkAtlasDirectives();
  }

  /** Outside `migrate`, both halves of a migration would run, and the second would undo the first. */
  refuseDown(): void {
    const start = this.of('down')[0]?.from;
    if (start !== undefined)
      this.file.refuse(start, 'this is a migration with a down part. Run it with pgrecord migrate.');
    const lookalike = this.findLookalike();
    if (lookalike?.start && lookalike.start > this.firstCode)
      this.file.refuse(
        lookalike.start,
        'this comment seems to start a down part. Remove that part, or reword the comment.',
      );
  }

  private matching(patterns: readonly RegExp[]): Mark[] {
    return this.comments.flatMap(({ text, start }) => {
      const match = patterns.map((pattern) => pattern.exec(text)).find(Boolean);
      const { direction = 'down', bare } = match?.groups ?? {};
      return match ? { direction: direction.toLowerCase() as Direction, from: start, noTransaction: !!bare, text } : [];
    });
  }

  /** None in a file that only speaks of its up migration. A header that says that there is no down migration is none. */
  private wordedMarks(): Mark[] {
    const isHeading = ({ text }: Mark): boolean => WORDED_HEADING.test(text);
    const all = this.matching([WORDED_SECTION]).filter(
      (mark) => isHeading(mark) || mark.from > this.firstCode || !NO_DOWN_MIGRATION.test(mark.text),
    );
    return all.some((mark) => isHeading(mark) || mark.direction === 'down') ? all : [];
  }

  private cutAt(marks: readonly Mark[], first: Direction = 'up'): Section[] {
    const starts = [{ direction: first, from: 0, noTransaction: false }, ...marks];
    return starts.map((start, i) => ({ ...start, to: starts[i + 1]?.from ?? this.file.text.length }));
  }

  /** Refuses a file in which the tool of its marks would run other statements than they seem to ask for. */
  private checkOtherMarks(): void {
    const { file, marks, isWorded } = this;
    const [first] = marks;
    const turns = marks.filter(({ direction }, i) => direction !== marks[i - 1]?.direction);
    if (first && (isWorded || SKIPS_ABOVE.test(first.text)) && this.firstCode < first.from)
      file.refuse(
        this.firstCode,
        'the tool that this file is for skips what is above its first mark. Move or remove it.',
      );
    if (!isWorded || !first) return;
    if (turns.length > 2)
      file.refuse(turns[2].from, 'node-pg-migrate heeds only the first mark of each part. Move or reword this line.');
    // A header that speaks of both parts would otherwise make all the rest the undoing one.
    const last = turns[turns.length - 1];
    if (last.direction === 'down' && last.from < this.firstCode && this.lastCode > 0) {
      const remedy = 'Move or reword it, or if that is meant, put the statement SELECT; above it.';
      file.refuse(last.from, `all statements are below this line, so none would be applied. ${remedy}`);
    }
  }

  private checkAtlasDirectives(): void {
    const { file } = this;
    const part = this.find(/^--\s*atlas:txtar\b/) && this.find(/^-- (?!migration\.sql )\S.* --\s*$/);
    if (part)
      file.refuse(
        part.start,
        'pgrecord does not read the parts of an atlas:txtar file, and would run them all as statements. Keep only the ' +
          'statements of migration.sql, and write each check as a DO block that raises an exception. Or squash.',
      );
    const directive = this.find(/^--\s*atlas:delimiter \S/, 0, this.firstCode);
    if (!directive) return;
    const delimiter = directive.text
      .replace(/^.*?delimiter /, '')
      .trim()
      .replaceAll('\\n', '\n');
    // White space or a comment does no harm where every statement has its semicolon too.
    const endsWithout = ({ text, start }: Token, at: number, all: Token[]): boolean =>
      text !== ';' && file.text.slice(start + text.length, all[at + 1]?.start ?? 0).includes(delimiter);
    if (delimiter !== ';' && (codeIn(delimiter).length > 0 || codeIn(file.text).some(endsWithout)))
      file.refuse(
        directive.start,
        'only a semicolon ends a statement. Put one in place of each delimiter, and remove this line.',
      );
  }

  /** One that has statements to undo, unless it says "down", and statements after it. */
  private findLookalike(): Token | undefined {
    return this.comments.find(({ text, start }) => {
      if (start > this.lastCode || text.length > 200) return false;
      if (!DOWN_HEADING.test(text) && !(start > this.firstCode && UNDO_HEADING.test(text))) return false;
      const { direction, from, to } = this.sections.findLast(({ from }) => from <= start)!;
      if (direction === 'down') return false;
      const isBetweenStatements = (codeIn(this.file.text.slice(from, start)).at(-1)?.text ?? ';') === ';';
      const next = codeIn(this.file.text.slice(start, to))[0]?.text;
      // Above a ROLLBACK or COMMIT, or a statement that is commented out, it heads just that.
      const isNote =
        /^(?:rollback|commit)$/i.test(next ?? '') || COMMENTED_OUT.test(this.file.text.slice(start + text.length, to));
      return isBetweenStatements && next !== undefined && !isNote;
    });
  }

  private find(pattern: RegExp, from = 0, to = Infinity): Token | undefined {
    return this.comments.find(({ text, start }) => start >= from && start < to && pattern.test(text));
  }
}
