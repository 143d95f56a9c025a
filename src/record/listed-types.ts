// The keys that the static lists of a class name.

/** The keys in a static list, if it was declared `as const`. */
export type Listed<C, List extends string> = C extends { [K in List]: readonly (infer Key)[] } ? Literal<Key> : never;
type Literal<Key> = Key extends unknown ? (string extends Key ? never : Key) : never;

export type PrivateKey<C> = Listed<C, 'privateFields'>;
