/** What is known about the session at the other end of a connection. */
export class SessionState {
  /** Whether the client reaches the backend directly, with no pooler between; undefined until that has been checked. */
  direct: boolean | undefined;
  /** Statements have been seen to reach the server that has the settings of their transaction; see `SAME_SERVER`. */
  holdsSettings = false;
  /** How often a setting that affects values may have changed, and that count when the session last passed its check. */
  settingChanges = 0;
  checkedAt = -1;
  /** `client_encoding` and `extra_float_digits` as last seen. The server announces changes to the encoding only. */
  encoding = 'UTF8';
  floatDigits = 1;
  /** The types read from the catalog, by OID: the element type of each array type, and null for other types. */
  readonly types = { elements: new Map<number, number | null>(), newest: 0 };
}
