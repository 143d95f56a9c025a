// Reads every field of a result at little cost: of a string, its length and two characters.
const mix = (sum, value) => (Math.imul(sum, 31) + value) | 0;
const text = (value) =>
  value === null ? -1 : mix(mix(value.length, value.charCodeAt(0)), value.charCodeAt(value.length - 1));

export function addUser(sum, user) {
  sum = mix(sum, user.id);
  sum = mix(sum, text(user.email));
  sum = mix(sum, text(user.name));
  sum = mix(sum, text(user.bio));
  sum = mix(sum, user.score);
  sum = mix(sum, Math.round(user.rating * 100));
  sum = mix(sum, user.active === true ? 1 : 2);
  sum = mix(sum, user.created_at.getTime());
  return mix(sum, user.updated_at.getTime());
}

export function addUsers(sum, users) {
  for (const user of users) sum = addUser(sum, user);
  return sum;
}

/** The posts of a user may come in any order. */
export function addUsersWithPosts(sum, users) {
  for (const user of users) {
    sum = addUser(sum, user);
    for (const post of user.posts)
      sum += mix(mix(mix(post.id, post.user_id), text(post.title)), post.published_at.getTime());
  }
  return sum;
}
