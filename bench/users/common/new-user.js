const EPOCH = Date.UTC(2025, 0, 1);

/** The values of a user to insert; the same `index` gives the same values. */
export function newUser(index) {
  return {
    email: `new.user${index}@example.com`,
    name: `New User ${index}`,
    bio: index % 5 === 0 ? null : `Writes about databases and gardening. Member number ${index}`,
    score: index % 100,
    rating: (index % 500) / 100,
    active: index % 4 !== 0,
    created_at: new Date(EPOCH + index * 61_237),
    updated_at: new Date(EPOCH + index * 93_113),
  };
}
