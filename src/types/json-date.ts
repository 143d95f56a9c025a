// A Date for `JSON.stringify`, which otherwise spends most of its time on the Dates of a row.
import { DAY, daysSinceEpoch } from './timestamps.js';

const TWO_DIGITS = Array.from({ length: 100 }, (_, number) => String(number).padStart(2, '0'));
const [FIRST, END] = [1000, 10_000].map((year) => daysSinceEpoch(year, 1, 1) * DAY);

/** As `toISOString`, for a year of four digits. */
function isoText(time: number): string {
  const days = Math.floor(time / DAY);
  let year = 1971 + Math.floor(days / 365.2425);
  while (daysSinceEpoch(year, 1, 1) > days) year--;
  let month = Math.min(12, 2 + (((days - daysSinceEpoch(year, 1, 1)) / 31) | 0));
  if (daysSinceEpoch(year, month, 1) > days) month--;
  const day = `${year}-${TWO_DIGITS[month]}-${TWO_DIGITS[1 + days - daysSinceEpoch(year, month, 1)]}`;
  const millis = (time - days * DAY) | 0;
  const seconds = (millis / 1000) | 0;
  const clock = `${TWO_DIGITS[(seconds / 3600) | 0]}:${TWO_DIGITS[((seconds / 60) | 0) % 60]}:${TWO_DIGITS[seconds % 60]}`;
  return `${day}T${clock}.${TWO_DIGITS[((millis / 10) | 0) % 100]}${millis % 10}Z`;
}

/** Stays a Date, since a replacer may ask whether it is one. */
class JsonDate extends Date {
  override toJSON(): string {
    const time = this.getTime();
    return time >= FIRST && time < END ? isoText(time) : super.toJSON();
  }
}

const prototype: { toJSON: unknown; toISOString: unknown } = Date.prototype;
const { toJSON, toISOString } = prototype;
const areBuiltIn = [toJSON, toISOString].every((method) => String(method).includes('[native code]'));

/** A Date with the same JSON. Undefined for anything but a plain Date, and if the application has changed that JSON. */
export function forStringify(value: unknown): Date | undefined {
  if (!(value instanceof Date) || Object.getPrototypeOf(value) !== prototype) return undefined;
  const isUnchanged = areBuiltIn && prototype.toJSON === toJSON && prototype.toISOString === toISOString;
  return isUnchanged ? new JsonDate(value.getTime()) : undefined;
}
