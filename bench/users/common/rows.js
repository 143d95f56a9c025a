/** Rows per fetch of a cursor, per write to COPY, and per INSERT of a long list. */
export const BATCH_SIZE = 1000;

export const INSERTED_COLUMNS = ['email', 'name', 'bio', 'score', 'rating', 'active', 'created_at', 'updated_at'];

function* batches(rows) {
  for (let start = 0; start < rows.length; start += BATCH_SIZE) yield rows.slice(start, start + BATCH_SIZE);
}

/** Calls `insert` for one batch after another, and gathers the rows that it returns, if any. */
export async function inBatches(rows, insert) {
  const inserted = [];
  for (const batch of batches(rows)) {
    const result = await insert(batch);
    if (Array.isArray(result)) inserted.push(...result);
  }
  return inserted;
}

export function attachPosts(users, posts) {
  const byId = new Map();
  for (const user of users) byId.set(user.id, (user.posts = []));
  for (const post of posts) byId.get(post.user_id).push(post);
  return users;
}

const ESCAPES = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };
const cell = (text) => (text === null ? '\\N' : text.replace(/[\\\t\n\r]/g, (character) => ESCAPES[character]));
const line = (user) =>
  `${cell(user.email)}\t${cell(user.name)}\t${cell(user.bio)}\t${user.score}\t${user.rating}\t${user.active}\t` +
  `${user.created_at.toISOString()}\t${user.updated_at.toISOString()}\n`;

/** The users in the text format of COPY. */
export function* copyText(users) {
  for (const batch of batches(users)) yield batch.map(line).join('');
}
