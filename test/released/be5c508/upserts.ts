// `insertMany`, and each form of `onConflict`.
import assert from 'node:assert/strict';
import SQL, { sql } from 'pgrecord';
import { Agent, Article, Label, Part } from './models/index.js';
import { failure, hasType, ids, names, refusedFields, reset, same, stored } from './support.js';
import { inOrg } from './tenant.js';

const brief = (labels: SQL.Row<typeof Label>[]) => labels.map(({ name, color, uses }) => `${name} ${color} ${uses}`);
const storedLabels = async (...list: string[]) =>
  brief(await SQL.rows<SQL.Row<typeof Label>>`SELECT * FROM labels WHERE name = ANY(${list}::citext[]) ORDER BY name`);

async function inserts() {
  const rows: SQL.Input<typeof Label>[] = [{ name: 'z', uses: 3 }, { name: 'a', color: 'pink' }, { name: 'm' }];
  const labels = await Label.insertMany(rows);
  same(brief(labels), ['z grey 3', 'a pink 0', 'm grey 0']);
  assert.ok(labels.every((label) => label instanceof Label && label.isLoaded && !label.isDirty()));
  same(await Label.insertMany([]), []);

  const values = await Label.insertMany([{ name: sql`upper(${'sql'})` }, new Label({ name: 'record' })], {
    returns: 'name',
  });
  hasType<string[]>()(values);
  same(values, ['SQL', 'record']);
  const many = Array.from({ length: 3000 }, (_, i) => ({ name: `n${3000 - i}`, uses: i }));
  same(await Label.insertMany(many, { returns: ['name', 'uses'] }), many);
  const count = await Label.insertMany([{ name: 'one' }, { name: 'two' }], { returns: [] });
  hasType<number>()(count);
  same(count, 2);

  await failure(SQL.UniqueViolationError, () => Label.insertMany([{ name: 'lost' }, { name: 'BUG' }]));
  same((await refusedFields(() => Label.insertMany([{ name: 'spam' }, { name: 'lost' }, { name: 'spam' }]))).length, 2);
  same(await storedLabels('lost'), []);
}

async function updates() {
  // A field that the new row leaves out gets its default, and one that is not listed stays.
  const listed = await Label.insertMany(
    [
      { name: 'urgent', uses: 9 },
      { name: 'New', color: 'pink' },
      { name: 'BUG', color: 'black' },
    ],
    { onConflict: { target: 'name', update: ['color'] } },
  );
  same(brief(listed), ['Urgent grey 2', 'New pink 0', 'Bug black 4']);
  same([listed[0].id, listed[2].id], [2, 1]);
  same(await storedLabels('urgent', 'new', 'bug'), ['Bug black 4', 'New pink 0', 'Urgent grey 2']);

  const add = { target: ['name'], update: { uses: sql`labels.uses + excluded.uses`, color: 'green' } } as const;
  same(
    brief(
      await Label.insertMany(
        [
          { name: 'Other', uses: 1 },
          { name: 'idea', uses: 5 },
        ],
        { onConflict: add },
      ),
    ),
    ['Other grey 1', 'Idea green 6'],
  );
  same(brief([await Label.create({ name: 'IDEA', uses: 1 }, { onConflict: add })]), ['Idea green 7']);
  await assert.rejects(Label.insertMany([{ name: 'twice' }, { name: 'TWICE' }], { onConflict: add }), {
    code: '21000',
  });

  // The target is the primary key by default.
  const parts = await Part.insertMany(
    [
      { orgId: 2, sku: 'mouse', stock: 1 },
      { orgId: 2, sku: 'cable', stock: 2 },
    ],
    { onConflict: { update: ['stock'] }, returns: ['sku', 'stock'] },
  );
  same(parts, [
    { sku: 'mouse', stock: 1 },
    { sku: 'cable', stock: 2 },
  ]);
  same((await stored('SELECT stock FROM parts ORDER BY org_id, sku')).flat(), [10, 0, 2, 1]);
  const part = new Part({ orgId: 1, sku: 'mouse', stock: 4 });
  same([await part.save({ onConflict: { update: ['stock'] } }), part.isLoaded, part.isDirty()], [true, true, false]);

  const named = { target: sql`ON CONSTRAINT labels_name_key`, update: ['uses'] } as const;
  same(brief(await Label.insertMany([{ name: 'unused', uses: 8 }], { onConflict: named })), ['Unused grey 8']);

  // Records meet their own rows.
  const agents = await Agent.find({ orgId: 1 }, { orderBy: ['id', 'desc'] });
  for (const agent of agents) agent.skills.push(`level ${agent.id}`);
  const saved = await Agent.insertMany(agents, { onConflict: { update: ['skills', 'desk', 'prefs'] } });
  same(
    saved.map((agent) => agent.data()),
    agents.map((agent) => agent.data()),
  );
}

async function conditionalUpdates() {
  const rows = [
    { name: 'bug', uses: 3 },
    { name: 'New', uses: 3 },
    { name: 'idea', uses: 3 },
    { name: 'urgent', uses: 2 },
  ];
  const higher = { target: 'name', update: ['uses'], where: sql`excluded.uses > labels.uses` } as const;
  same(brief(await Label.insertMany(rows, { onConflict: higher })), [
    'Bug red 4',
    'New grey 3',
    'Idea blue 3',
    'Urgent orange 2',
  ]);

  const red = { target: 'name', update: { uses: 0 }, where: { color: 'red' } } as const;
  same(await Label.insertMany(rows, { onConflict: red, returns: 'uses' }), [0, 3, 3, 2]);
  same(await Label.insertMany(rows, { onConflict: red, returns: [] }), 1);
  const idea = new Label({ name: 'IDEA' });
  same([await idea.save({ onConflict: red }), brief([idea])], [false, ['Idea blue 3']]);
  same(await storedLabels('bug', 'idea'), ['Bug red 0', 'Idea blue 3']);
}

async function keeping() {
  const onConflict = { target: 'name', keep: true } as const;
  const versions = () => stored('SELECT xmin::text FROM labels WHERE id <= 5 ORDER BY id');
  const before = await versions();

  const kept = await Label.insertMany(
    [{ name: 'IDEA', color: 'black' }, { name: 'New' }, { name: 'bug' }, { name: 'NEW' }, { name: 'idea' }],
    { onConflict },
  );
  same(brief(kept), ['Idea blue 1', 'New grey 0', 'Bug red 4', 'New grey 0', 'Idea blue 1']);
  same(kept[1].id, kept[3].id);
  same(await Label.insertMany([{ name: 'bug' }, { name: 'Newer' }], { onConflict, returns: [] }), 1);
  same(await Label.insertMany([{ name: 'urgent' }, { name: 'bug' }], { onConflict, returns: 'id' }), [2, 1]);
  same((await Label.create({ name: sql`lower(${'URGENT'})` }, { onConflict })).id, 2);
  const constraint = { target: sql`ON CONSTRAINT labels_name_key`, keep: true } as const;
  same(
    await Part.insertMany(
      [
        { orgId: 2, sku: 'cable' },
        { orgId: 3, sku: 'cable' },
        { orgId: 1, sku: 'cable' },
      ],
      { onConflict: { keep: true }, returns: 'stock' },
    ),
    [7, 0, 10],
  );

  const label = new Label({ name: 'BUG', color: 'black' });
  same([await label.save({ onConflict }), label.id, label.color, label.isDirty()], [false, 1, 'red', false]);
  const ann = await Agent.create({ orgId: 2, email: 'ann@ACME.test' }, { onConflict: { target: 'email', keep: true } });
  same([ann.id, ann.skills, ann.desk, ann.passwordHash], [1, ['sql', 'node'], { x: 1, y: 2 }, 'hash']);
  const raced = await Promise.all([1, 2, 3, 4].map(() => Label.create({ name: 'Raced' }, { onConflict })));
  same(new Set(ids(raced)).size, 1);
  same(names(await Label.insertMany([{ name: 'Last' }, { name: 'idea' }], { onConflict: constraint })), [
    'Last',
    'Idea',
  ]);

  same(
    names(
      await Label.insertMany([{ name: 'b' }, { name: 'bug' }, { name: 'a' }, { name: 'B' }], { onConflict: 'ignore' }),
    ),
    ['b', 'a'],
  );
  same(await Label.insertMany([{ name: 'bug' }, { name: 'c' }], { onConflict: 'ignore', returns: [] }), 1);
  same(await versions(), before);
}

async function withScopesAndVersions() {
  // The index is partial: a deleted article frees its slug.
  const target = sql`(slug) WHERE deleted_at IS NULL`;
  const update = { target, update: ['title'] } as const;
  const articles = await Article.insertMany([{ title: 'OLD' }, { title: 'FAQ' }], { onConflict: update });
  same(
    articles.map(({ id, title, version, updatedAt }) => [id, title, version, updatedAt instanceof Date]),
    [
      [5, 'OLD', 1, false],
      [2, 'FAQ', 2, true],
    ],
  );
  const kept = await Article.create({ title: 'Setup' }, { onConflict: { target, keep: true } });
  same([kept.id, kept.title, kept.version], [1, 'Setting up', 1]);

  // The slug `billing` is another tenant's, and the label `Legacy` is retired.
  const rows = [{ title: 'Lost' }, { title: 'BILLING' }];
  await failure(SQL.StaleRecordError, () => Article.insertMany(rows, { onConflict: update }));
  await failure(SQL.StaleRecordError, () => Article.insertMany(rows, { onConflict: { target, keep: true } }));
  await failure(SQL.StaleRecordError, () =>
    Label.create({ name: 'legacy' }, { onConflict: { target: 'name', keep: true } }),
  );
  same(await stored("SELECT title FROM articles WHERE slug IN ('lost', 'billing')"), [['Billing']]);
  same(await inOrg(2, () => Article.insertMany([rows[1]], { onConflict: update, returns: ['id', 'title'] })), [
    { id: 3, title: 'BILLING' },
  ]);
  const revive = { target: 'name', update: { retired: false } } as const;
  same(await Label.insertMany([{ name: 'legacy' }], { onConflict: revive, unscoped: 'inUse', returns: 'id' }), [4]);
  same(await Label.exists({ id: 4 }), true);

  await Article.insertMany([{ title: 'Setup' }], { onConflict: update });
  await failure(SQL.StaleRecordError, () => kept.set({ title: 'Stale' }).save());
}

export async function upserts() {
  for (const part of [inserts, updates, conditionalUpdates, keeping, withScopesAndVersions]) {
    await reset();
    await part();
  }
}
