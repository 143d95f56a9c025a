import { types } from 'node:util';
import { InvalidValueError, SessionSettingError } from '../errors.js';
import { type Codec, refuse } from './codec.js';

const MAX_TIME = 8.64e15;
export const DAY = 86_400_000;
const ISO =
  /^([+-]\d{6}|\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,6})0*)?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;
const DATE = /^(\d{4,7})-(\d\d)-(\d\d)( BC)?$/;

/** A constructor that returns its argument lets a subclass add a private field to any object. */
class Passthrough {
  constructor(target: object) {
    return target;
  }
}

/** Keeps the microseconds that a `Date` cannot hold on a plain `Date`, out of sight. */
class Stamp extends Passthrough {
  /** While one lives, V8 keeps the code that it optimized for them. */
  static readonly sample = new Stamp(0, 0, 0);

  readonly #micros: number;
  // The time that they belong to, as two small integers, which take no memory of their own.
  readonly #days: number;
  readonly #millis: number;

  constructor(days: number, millis: number, micros: number) {
    super(new Date(days * DAY + millis));
    this.#days = days;
    this.#millis = millis;
    this.#micros = micros;
  }

  static copy(date: Date): Date {
    const isStamped = #micros in date && Stamp.micros(date) !== undefined;
    return isStamped ? (new Stamp(date.#days, date.#millis, date.#micros) as object as Date) : new Date(date);
  }

  /** The loaded microseconds past the millisecond; undefined for a `Date` that was not loaded or has changed since. */
  static micros(date: Date): number | undefined {
    return #micros in date && date.#days * DAY + date.#millis === date.getTime() ? date.#micros : undefined;
  }
}

/** A copy that keeps the microseconds. */
export function copyDate(date: Date): Date {
  return Stamp.copy(date);
}

/** Days from 1970-01-01 in the proleptic Gregorian calendar. `Date.UTC` is slower and misreads years 0 to 99. */
export function daysSinceEpoch(year: number, month: number, day: number): number {
  const marchYear = month > 2 ? year : year - 1;
  const centuries = Math.floor(marchYear / 100) | 0;
  const leapDays = (marchYear >> 2) - centuries + (centuries >> 2);
  return marchYear * 365 + leapDays + (((153 * ((month + 9) % 12) + 2) / 5) | 0) + day - 719_469;
}

function isRealDay(year: number, month: number, day: number): boolean {
  const nextMonth = daysSinceEpoch(month === 12 ? year + 1 : year, (month % 12) + 1, 1);
  return month >= 1 && month <= 12 && day >= 1 && daysSinceEpoch(year, month, day) < nextMonth;
}

function twoDigits(text: string, at: number): number {
  return (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;
}

function notIso(): never {
  throw new SessionSettingError('the server did not send an ISO date. Check the declared type; set DateStyle to ISO.');
}

/** Reads `YYYY-MM-DD hh:mm:ss[.ffffff][±hh[:mm[:ss]]][ BC]`, as UTC where there is no offset. */
function decodeTimestamp(text: string, start: number, end: number): object {
  let at = text.charCodeAt(start + 4) === 45 /* - */ ? start + 4 : text.indexOf('-', start);
  if (at < start + 4 || at + 15 > end || text.charCodeAt(at + 9) !== 58 /* : */) {
    const word = text.slice(start, end);
    return new Date(word === 'infinity' ? MAX_TIME : word === '-infinity' ? -MAX_TIME : notIso());
  }
  let year =
    at === start + 4 ? twoDigits(text, start) * 100 + twoDigits(text, start + 2) : Number(text.slice(start, at));
  if (text.charCodeAt(end - 1) === 67 /* C */) year = 1 - year;
  const days = daysSinceEpoch(year, twoDigits(text, at + 1), twoDigits(text, at + 4));
  let millis = (twoDigits(text, at + 7) * 3600 + twoDigits(text, at + 10) * 60 + twoDigits(text, at + 13)) * 1000;
  at += 15;
  let fraction = 0;
  if (at < end && text.charCodeAt(at) === 46 /* . */) {
    for (let scale = 100_000, digit; ++at < end && (digit = text.charCodeAt(at) - 48) >= 0; scale = (scale / 10) | 0) {
      fraction += digit * scale;
    }
    millis += (fraction / 1000) | 0;
  }
  if (at < end && text.charCodeAt(at) !== 32) {
    let offset = twoDigits(text, at + 1) * 3600;
    if (at + 3 < end && text.charCodeAt(at + 3) === 58) {
      offset += twoDigits(text, at + 4) * 60;
      if (text.charCodeAt(at + 6) === 58) offset += twoDigits(text, at + 7);
    }
    millis += text.charCodeAt(at) === 45 /* - */ ? offset * 1000 : 0 - offset * 1000;
  }
  if (days * DAY + millis >= MAX_TIME)
    throw new InvalidValueError('the stored time is later than any Date; declare it SQL.type.other');
  return new Stamp(days, millis, fraction % 1000);
}

/** `micros` is undefined where the source is only precise to the millisecond. */
interface Instant {
  time: number;
  micros: number | undefined;
}

function parseIso(text: string): Instant {
  const match = ISO.exec(text);
  if (!match) return { time: NaN, micros: undefined };
  const [year, month, day, hour, minute, second] = match.slice(1, 7).map((part) => Number(part ?? 0));
  const [fraction = '', zone = 'Z'] = match.slice(7);
  const zoneHours = Number(zone.slice(1, 3));
  const zoneMinutes = zone.length > 3 ? Number(zone.slice(-2)) : 0;
  const offset = (zoneHours * 60 + zoneMinutes) * (zone.startsWith('-') ? -1 : 1);
  const valid =
    isRealDay(year, month, day) && hour < 24 && zoneHours < 24 && Math.max(minute, second, zoneMinutes) < 60;
  const digits = fraction.padEnd(6, '0');
  const millis = ((hour * 60 + minute - offset) * 60 + second) * 1000 + Number(digits.slice(0, 3));
  return {
    time: valid ? daysSinceEpoch(year, month, day) * DAY + millis : NaN,
    micros: fraction.length > 3 ? Number(digits.slice(3)) : undefined,
  };
}

/** `instanceof` is far cheaper, but misses a `Date` from another realm. */
export function isDate(value: unknown): value is Date {
  return value instanceof Date || types.isDate(value);
}

function toInstant(value: unknown): Instant {
  let instant: Instant = { time: NaN, micros: undefined };
  if (isDate(value)) instant = { time: value.getTime(), micros: Stamp.micros(value) };
  else if (value === Infinity || value === 'infinity') instant.time = MAX_TIME;
  else if (value === -Infinity || value === '-infinity') instant.time = -MAX_TIME;
  else if (typeof value === 'string') instant = parseIso(value);
  else if (Number.isInteger(value)) instant.time = value as number;
  return Math.abs(instant.time) <= MAX_TIME ? instant : refuse('a valid Date, ISO string or epoch milliseconds', value);
}

function padded(number: number, width = 2): string {
  return String(number).padStart(width, '0');
}

/** Serves both timestamp types: a `timestamp` column ignores the `+00`, and so stores UTC. */
export const timestampCodec: Codec = {
  decode: (text) => decodeTimestamp(text, 0, text.length),
  decodePart: decodeTimestamp,
  encode(value) {
    const { time, micros } = toInstant(value);
    if (Math.abs(time) === MAX_TIME) return time > 0 ? 'infinity' : '-infinity';
    const date = isDate(value) ? value : new Date(time);
    const year = date.getUTCFullYear();
    const day = `${padded(year > 0 ? year : 1 - year, 4)}-${padded(date.getUTCMonth() + 1)}-${padded(date.getUTCDate())}`;
    const clock = `${padded(date.getUTCHours())}:${padded(date.getUTCMinutes())}:${padded(date.getUTCSeconds())}`;
    const fraction = `${padded(date.getUTCMilliseconds(), 3)}${micros ? padded(micros, 3) : ''}`;
    return `${day} ${clock}.${fraction}+00${year > 0 ? '' : ' BC'}`;
  },
  same(value, loaded) {
    const now = toInstant(value);
    const then = toInstant(loaded);
    return now.time === then.time && (now.micros === undefined || now.micros === then.micros);
  },
};

export const dateCodec: Codec = {
  decode: (text) => (text.indexOf('-') >= 4 || text.endsWith('infinity') ? text : notIso()),
  encode(value) {
    if (value === 'infinity' || value === '-infinity') return value;
    const match = typeof value === 'string' && DATE.exec(value);
    if (match) {
      const [year, month, day] = match.slice(1, 4).map(Number);
      if (year > 0 && isRealDay(match[4] ? 1 - year : year, month, day)) return value;
    }
    return refuse("a day as a 'YYYY-MM-DD' string", value);
  },
};
