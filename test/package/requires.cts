import SQL from 'pgrecord';

export const required = SQL;
export const loadedWithCore = Object.values(require.cache).flatMap((module) => Object.keys(module?.exports ?? {}));

export async function countNotes(): Promise<number> {
  return (await SQL.oneRow<{ n: number }>('SELECT count(*)::int AS n FROM notes')).n;
}
