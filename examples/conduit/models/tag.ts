import { TagRecord } from './generated/tag.js';

export class Tag extends TagRecord {
  /** Finds or creates them in one order, so that two writers of the same new tags cannot deadlock. */
  static named(names: string[] = []) {
    const rows = names.toSorted().map((name) => ({ name }));
    return Tag.insertMany(rows, { onConflict: { keep: true } });
  }
}
