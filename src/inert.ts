// Text from a database, a file name or a request, made safe to show to a person.

/** Control characters, line separators, and the characters that reorder text. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const SHORT: { [character: string]: string } = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/**
 * Text that a terminal or an editor will show on one line and not act on. The escapes are also those of JSON and
 * JavaScript.
 * @param kept The characters to leave as they are.
 */
export function inert(text: string, kept = ''): string {
  return text.replace(UNSAFE, (character) =>
    kept.includes(character)
      ? character
      : (SHORT[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`),
  );
}
