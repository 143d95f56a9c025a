// What the API shows of each class to a viewer.
import SQL from 'pgrecord';
import { Article, Comment, User } from '../models/index.js';
import { notFound } from './errors.js';

type Viewer = User | null;
type Page = { limit: number; offset: number };

/** An empty list matches nothing, so a visitor has no follows and no favourites. */
const idOf = (viewer: Viewer) => (viewer ? [viewer.id] : []);

const profile = (viewer: Viewer) =>
  ({
    computed: { following: { test: { followsByFollowee: SQL.some({ followerId: idOf(viewer) }) } } },
    returns: ['username', 'bio', 'image', 'following'],
  }) as const;

const summary = (viewer: Viewer) =>
  ({
    computed: {
      favorited: { test: { favorites: SQL.some({ userId: idOf(viewer) }) } },
      favoritesCount: { over: 'favorites', value: SQL.count() },
    },
    returns: ['slug', 'title', 'description', 'createdAt', 'updatedAt', 'favorited', 'favoritesCount'],
    include: { author: profile(viewer), tags: { returns: 'name', orderBy: 'name' } },
  }) as const;

export async function showProfile(username: string, viewer: Viewer) {
  return (await User.findOne({ username }, profile(viewer))) ?? notFound('profile');
}

export async function showArticle(slug: string, viewer: Viewer) {
  const options = summary(viewer);
  const found = await Article.findOne({ slug }, { ...options, returns: [...options.returns, 'body'] });
  const { tags, ...article } = found ?? notFound('article');
  return { ...article, tagList: tags };
}

export async function listArticles(where: SQL.Where<typeof Article>, viewer: Viewer, page: Page) {
  const newest = Article.query(where, summary(viewer)).orderBy('createdAt', SQL.sort.desc);
  const { rows, total } = await newest.paginate({ ...page, total: true });
  return { articles: rows.map(({ tags, ...article }) => ({ ...article, tagList: tags })), articlesCount: total };
}

export function listComments(where: SQL.Where<typeof Comment>, viewer: Viewer) {
  return Comment.find(where, {
    returns: ['id', 'body', 'createdAt', 'updatedAt'],
    include: { author: profile(viewer) },
  });
}
