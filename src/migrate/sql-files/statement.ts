/** One statement of a SQL file. */
export interface ScriptStatement {
  /** Without the semicolon, or the comments and space around it. */
  readonly text: string;
  readonly line: number;
  /** Its first words, in upper case. */
  readonly opening: string;
  /** A line `-- pgrecord: allow` stands above it, which accepts what `migrate check` finds. */
  readonly isAllowed?: boolean;
  /** The lines that follow a `COPY ... FROM stdin`. */
  readonly data?: { read(): AsyncIterable<string> };
}

/** It may go on with a reason. */
export const ALLOW = /^[ \t]*(?:--|\/\/)[ \t]*pgrecord:[ \t]*allow(?![\w-])/im;
