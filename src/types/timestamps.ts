import { isDate } from 'node:util/types';
import { InvalidValueError, SessionSettingError } from '../errors.js';
import { type Codec, refuse } from './codec.js';

const MAX_TIME = 8.64e15;
const DAY = 86_400_000;
const ISO =
  /^([+-]\d{6}|\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,6})0*)?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;
const DATE = /^(\d{4,7})-(\d\d)-(\d\d)( BC)?$/;

/** A constructor that returns its argument lets a subclass add a private field to any object. */
class Passthrough {
  constructor(target: object) {
    return target;
  }
}

/** Keeps the server's text on a plain `Date`, out of sight, for the microseconds that a `Date` cannot hold. */
class Stamp extends Passthrough {
  readonly #text: string;

  constructor(date: Date, text: string) {
    super(date);
    this.#text = text;
  }

  /** The loaded microseconds past the millisecond; undefined for a `Date` that was not loaded or has changed since. */
  static micros(date: Date): number | undefined {
    if (!(#text in date) || parseTime(date.#text) !== date.getTime()) return undefined;
    return Number(/\.\d{3}(\d+)/.exec(date.#text)?.[1].padEnd(3, '0') ?? 0);
  }
}

/** Days from 1970-01-01 in the proleptic Gregorian calendar. `Date.UTC` is slower and misreads years 0 to 99. */
function daysSinceEpoch(year: number, month: number, day: number): number {
  const marchYear = month > 2 ? year : year - 1;
  const leapDays = Math.floor(marchYear / 4) - Math.floor(marchYear / 100) + Math.floor(marchYear / 400);
  return marchYear * 365 + leapDays + Math.floor((153 * ((month + 9) % 12) + 2) / 5) + day - 719_469;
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

/** Milliseconds since the epoch from `YYYY-MM-DD hh:mm:ss[.ffffff][±hh[:mm[:ss]]][ BC]`; UTC where there is no offset. */
function parseTime(text: string): number {
  let at = text.indexOf('-');
  if (at < 4 || text.charCodeAt(at + 9) !== 58 /* : */) {
    return text === 'infinity' ? MAX_TIME : text === '-infinity' ? -MAX_TIME : notIso();
  }
  const end = text.length;
  let year = at === 4 ? twoDigits(text, 0) * 100 + twoDigits(text, 2) : Number(text.slice(0, at));
  if (text.charCodeAt(end - 1) === 67 /* C */) year = 1 - year;
  const days = daysSinceEpoch(year, twoDigits(text, at + 1), twoDigits(text, at + 4));
  let millis = (twoDigits(text, at + 7) * 3600 + twoDigits(text, at + 10) * 60 + twoDigits(text, at + 13)) * 1000;
  at += 15;
  if (at < end && text.charCodeAt(at) === 46 /* . */) {
    for (let scale = 100; ++at < end && text.charCodeAt(at) >= 48; scale = (scale / 10) | 0) {
      millis += (text.charCodeAt(at) - 48) * scale;
    }
  }
  if (at < end && text.charCodeAt(at) !== 32) {
    let offset = twoDigits(text, at + 1) * 3600;
    if (at + 3 < end && text.charCodeAt(at + 3) === 58) {
      offset += twoDigits(text, at + 4) * 60;
      if (text.charCodeAt(at + 6) === 58) offset += twoDigits(text, at + 7);
    }
    millis += text.charCodeAt(at) === 45 /* - */ ? offset * 1000 : offset * -1000;
  }
  const time = days * DAY + millis;
  if (time >= MAX_TIME)
    throw new InvalidValueError('the stored time is later than any Date; declare it SQL.type.other');
  return time;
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

function toInstant(value: unknown): Instant {
  let instant: Instant = { time: NaN, micros: undefined };
  if (isDate(value)) instant = { time: value.getTime(), micros: Stamp.micros(value) };
  else if (value === Infinity || value === 'infinity') instant.time = MAX_TIME;
  else if (value === -Infinity || value === '-infinity') instant.time = -MAX_TIME;
  else if (typeof value === 'string') instant = parseIso(value);
  else if (Number.isInteger(value)) instant.time = value as number;
  return Math.abs(instant.time) <= MAX_TIME ? instant : refuse('a valid Date, ISO string or epoch milliseconds', value);
}

/** Serves both timestamp types: a `timestamp` column ignores the `+00`, and so stores UTC. */
export const timestampCodec: Codec = {
  decode: (text) => new Stamp(new Date(parseTime(text)), text),
  encode(value) {
    const { time, micros } = toInstant(value);
    if (Math.abs(time) === MAX_TIME) return time > 0 ? 'infinity' : '-infinity';
    const date = new Date(time);
    const year = date.getUTCFullYear();
    const monthToMillis = date.toISOString().slice(-20, -1);
    const fraction = micros ? String(micros).padStart(3, '0') : '';
    const yearOfEra = String(year > 0 ? year : 1 - year).padStart(4, '0');
    return `${yearOfEra}${monthToMillis.slice(0, 6)} ${monthToMillis.slice(7)}${fraction}+00${year > 0 ? '' : ' BC'}`;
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
