export const POOL_SIZE = 10;

/** Connections stay open while the other contenders take their turns. */
export const poolOptions = { max: POOL_SIZE, idleTimeoutMillis: 0 };

export const poolConfig = (url) => ({ connectionString: url, ...poolOptions });
