// Rows as plain data, and values for `create` that hold more than fields.
import SQL from 'pgrecord';
import { is } from './is.js';
import { Article, type Book, type Member, Org, type Tag, User } from './models.js';

class Setting extends SQL.Model {
  static table = 'settings';
  static fields = {
    name: { type: SQL.type.text, primaryKey: true },
    value: { type: SQL.type.text, nullable: false, generated: true },
  } as const;
}
interface Setting extends SQL.Row<typeof Setting> {}

type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
declare const setting: SQL.Row<typeof Setting>;
declare const book: SQL.Row<typeof Book>;
declare function valuesOf<Value>(row: Record<string, Value>): Value[];

export const search = new URLSearchParams(setting);
export const headers = new Headers(setting);
export const texts: Record<string, string> = setting;
export const document: Json = { books: [book] };
export const labelled: Record<string, string> = {} as SQL.Row<typeof Setting> & { label: string };
is<string[]>()(Object.values(setting));
is<(string | number)[]>()(Object.values(book));
is<[string, string | number][]>()(Object.entries(book));
is<string[]>()(valuesOf(setting));
is<string[]>()(Object.values(setting).map((value) => value.trim()));
is<string[]>()(Object.values(book).map((value) => (typeof value === 'number' ? value.toFixed() : value.trim())));
is<string[]>()(Object.entries(book).map(([key, value]) => `${key}=${value}`));
is<'name' | 'value'>()({} as keyof typeof setting);
is<{ name: string; value: string }>()({ ...setting });
export const literal: SQL.Row<typeof Tag> = { id: 1, name: 'a' };
export class Copy implements SQL.Row<typeof Tag> {
  id = 1;
  name = 'a';
}
// @ts-expect-error an id is no text
export const wrong: Record<string, string> = book;

// A row still knows what its JSON is.
is<{ name: string; value: string }>()(new Setting().toJSON());
is<{ id: number; title: string }>()({} as SQL.JsonOf<SQL.Row<typeof Book>>);
is<{ id: number; title: string }>()(({} as Book & SQL.Row<typeof Book>).toJSON());
is<false>()({} as 'secret' extends keyof SQL.JsonOf<SQL.Row<typeof Member>> ? true : false);

// A variable can have other properties, also under the name of a relation.
type Draft = { title: string; body: string; authorId: number };
declare const pool: import('pg').Pool;
declare const signed: Draft & { author?: string };
declare const counted: Draft & { favorites: number; tags: string };
declare const described: Draft & { author: { nickname: string }; tags: string[]; favorites: Date[] };
declare const unread: Draft & { author: unknown };
declare const either: Draft | (Draft & { author: boolean });
is<Article>()(await Article.create(signed));
is<Article>()(await Article.create(pool, counted));
is<Article>()(await Article.create(unread));
is<Article>()(await Article.create(either));
is<Article>()(await Article.create({ ...signed, title: 'a' }));
is<Article>()(await User.related(new User(), 'articles').create(counted));
is<Article>()(await Article.create({} as Draft & { tags: string[] }));
is<Org>()(await Org.create({} as { name: string; replies: Date[] }));
export const created: Article = await Article.create(described);
export const createFrom = <Values extends Draft>(values: Values): Promise<Article> => Article.create(values);

// Related values that are written out are checked, and those in a variable still count.
const nested = { title: 'a', body: 'b', author: { name: 'ann' } };
is<string>()((await Article.create(nested)).author.name);
class Colour extends SQL.Model {
  static table = 'colours';
  static fields = { name: { type: SQL.type.enum, values: ['red', 'blue'], primaryKey: true } } as const;
}
class Painted extends Setting {
  static relations = { colours: SQL.manyToMany(() => Colour, { through: () => Setting, from: 'name', to: 'value' }) };
}
is<'red' | 'blue'>()((await Painted.create({ name: 'a', colours: ['red'] })).colours[0].name);
is<number>()((await Article.create({ ...nested, tags: new Set([1]) })).tags[0].id);
// @ts-expect-error a text is no author
await Article.create({ title: 'a', body: 'b', authorId: 1, author: 'ann' });
// @ts-expect-error the article has no body
await User.create({ name: 'ann', articles: [{ title: 'a' }] });
// @ts-expect-error a text does not stand in for the foreign key
await Article.create({} as { title: string; body: string; author: string });
