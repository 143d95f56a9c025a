import { Hono } from 'hono';
import SQL from 'pgrecord';
import { Tag } from '../../models/index.js';

export const tags = new Hono();

tags.get('/tags', async (c) => {
  const names = await Tag.find(
    { uses: SQL.greaterThan(0) },
    {
      computed: { uses: { over: 'articleTags', value: SQL.count() } },
      orderBy: [['uses', SQL.sort.desc], 'name'],
      returns: 'name',
    },
  );
  return c.json({ tags: names });
});
