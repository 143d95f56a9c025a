export const present = (text: string) => text.trim() !== '' || "can't be blank";

/** For indexed columns, since PostgreSQL limits the size of an index entry. */
export const short = (text: string) => (text.length > 255 ? 'is too long' : present(text));

export function emailAddress(text: string) {
  const verdict = short(text);
  return verdict === true ? /^[^\s@]+@[^\s@]+$/.test(text) || 'is invalid' : verdict;
}
