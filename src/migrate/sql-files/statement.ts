/** One statement of a SQL file. */
export interface ScriptStatement {
  /** Without the semicolon, or the comments and space around it. */
  readonly text: string;
  readonly line: number;
  /** Its first words, in upper case. */
  readonly opening: string;
  /** The lines that follow a `COPY ... FROM stdin`. */
  readonly data?: { read(): AsyncIterable<string> };
}
