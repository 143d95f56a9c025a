// For each tool chain: a project as it would be before pgrecord, and how to run a query and a rolled-back transaction.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../scripts/postgres.js';
import { fromCondaForge, hasMicromamba } from '../../scripts/programs.js';
import { root } from '../../scripts/user-project.js';

const EXPECTED = 'ann 2 1';
const PLATFORM = `${process.platform}-${process.arch}`;
const TYPESCRIPT = 'typescript@5.9';
const ESM = { type: 'module' };

const work = (models, connect = 'SQL.connect();') => `import SQL from 'pgrecord';
import { createInput } from 'pgrecord/filter';
import { Note, User } from '${models}';

${connect}

export async function work(): Promise<string> {
  const note = await Note.findByPkOrThrow(1, { include: { user: true } });
  let inside = 0;
  await SQL.transaction(async () => {
    await User.create(createInput(User, { fields: ['name'] }).parse({ name: 'bob' }));
    for await (const user of User.find({}, { stream: true })) inside += Number(user.isLoaded);
    throw new RangeError();
  }).catch((error) => {
    if (!(error instanceof RangeError)) throw error;
  });
  return [note.user?.name, inside, (await User.query().readable().toArray()).length].join(' ');
}
`;

let newerNode;

/** The command of Node 22 or later, which strips types: this one, conda-forge's, or as a last resort npm's. */
export function strippingNode() {
  if (process.features.typescript) return 'node';
  return (newerNode ??= hasMicromamba() ? `${fromCondaForge('nodejs=26')}/node` : `npx --yes node-${PLATFORM}@22`);
}

function program(models, command, rest) {
  const line = typeof command === 'function' ? command : () => command;
  const files = { 'main.ts': `${work(models)}\nwork().then(console.log).finally(SQL.end);`, ...rest.files };
  return { ...rest, files, check: ({ sh }) => assert.equal(sh(line()), `${EXPECTED}\n`) };
}

function tested(models, head, command, rest) {
  const test = `${head}${work(models)}\nafterAll(() => SQL.end());\ntest('it', async () => expect(await work()).toBe('${EXPECTED}'));`;
  return {
    ...rest,
    files: { 'main.test.ts': test, ...rest.files },
    check: ({ sh }) => assert.match(sh(`${command} 2>&1`), /1 passed/),
  };
}

const tsconfig = (options) => ({
  'tsconfig.json': { compilerOptions: { strict: true, skipLibCheck: true, target: 'es2022', ...options } },
});

async function checkNext({ dir, env, sh }) {
  sh('npx next build');
  const port = await freePort();
  const args = ['node_modules/next/dist/bin/next', 'start', '-H', '127.0.0.1', '-p', port];
  const child = spawn(process.execPath, args, {
    cwd: dir,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const get = (route) => fetch(`http://127.0.0.1:${port}${route}`).then((reply) => reply.text());
  try {
    for (let i = 0; i < 100 && !(await get('/none').catch(() => false)); i++) await sleep(200);
    assert.equal(await get('/api'), EXPECTED);
    assert.ok((await get('/')).includes(`<p>${EXPECTED}</p><b>ann</b>`));
  } finally {
    child.kill();
  }
}

/** Bundles the Worker of the docs as a deploy does, and serves it with the runtime of Cloudflare Workers. */
async function checkWorker({ dir, url, sh, write }) {
  const page = fs.readFileSync(`${root}/docs/connections.md`, 'utf8');
  write('worker.ts', /^\/\/ worker\.ts\n[^]*?(?=^```)/m.exec(page)[0]);
  const runtime = { compatibility_date: '2026-01-01', compatibility_flags: ['nodejs_compat'] };
  write('wrangler.json', { name: 'app', main: 'worker.ts', ...runtime });
  const quiet = 'WRANGLER_SEND_METRICS=false WRANGLER_HIDE_BANNER=true XDG_CONFIG_HOME=.config';
  sh(`${quiet} ${strippingNode()} node_modules/wrangler/bin/wrangler.js deploy --dry-run --outdir out`);
  const port = await freePort();
  write(
    'config.capnp',
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (modules = [(name = "worker.js", esModule = embed "out/worker.js")],
          compatibilityDate = "${runtime.compatibility_date}", compatibilityFlags = ["nodejs_compat"],
          bindings = [(name = "DATABASE_URL", text = "${url}")])),
        (name = "internet", network = (allow = ["local"]))],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")]);`,
  );
  const program = createRequire(`${dir}/`)('workerd').default;
  const child = spawn(program, ['serve', 'config.capnp'], { cwd: dir, stdio: ['ignore', 'inherit', 'inherit'] });
  const post = (name) =>
    fetch(`http://127.0.0.1:${port}/`, { method: 'POST', body: name, signal: AbortSignal.timeout(10_000) }).then(
      async (reply) => (await reply.json()).name,
    );
  try {
    for (let i = 0; i < 50 && !(await post('first').catch(() => false)); i++) await sleep(200);
    for (const round of ['a', 'b', 'c']) {
      const names = Array.from({ length: 20 }, (_, i) => round + i);
      assert.deepEqual(await Promise.all(names.map(post)), names);
    }
  } finally {
    child.kill();
  }
}

export const chains = {
  next: {
    packages: `next@16 react@19 react-dom@19 @types/react@19 @types/node@20 ${TYPESCRIPT}`,
    files: {
      // Only here, so that the page and the route handler have to find the pool of another bundle.
      'instrumentation.ts': `export async function register() {
        if (process.env.NEXT_RUNTIME === 'nodejs') (await import('pgrecord')).connect(); }`,
      'work.ts': work('./models', ''),
      'app/layout.tsx':
        'export default function Layout({ children }: { children: React.ReactNode }) { return <html><body>{children}</body></html>; }',
      'app/name.tsx': `'use client'; export function Name({ user }: { user: { name: string | null } }) { return <b>{user.name}</b>; }`,
      'app/page.tsx': `import { User } from '../models'; import { work } from '../work'; import { Name } from './name';
        export const dynamic = 'force-dynamic';
        export default async function Page() {
          return <><p>{await work()}</p><Name user={(await User.findByPkOrThrow(1)).data()} /></>; }`,
      'app/api/route.ts': `import { work } from '../../work'; export async function GET() { return new Response(await work()); }`,
    },
    check: checkNext,
  },
  jest: tested('./models', '', 'npx jest', {
    manifest: { jest: { preset: 'ts-jest' } },
    packages: `jest@30 ts-jest@29 @types/jest@30 ${TYPESCRIPT}`,
    files: tsconfig({ module: 'commonjs', esModuleInterop: true }),
  }),
  stripping: program('./models/index.ts', () => `${strippingNode()} --no-warnings main.ts`, { manifest: ESM }),
  commonjs: program('./models', 'npx tsc && node out/main.js', {
    packages: TYPESCRIPT,
    files: tsconfig({ module: 'commonjs', allowSyntheticDefaultImports: true, outDir: 'out' }),
  }),
  esbuild: program(
    './models/index.js',
    `npx esbuild main.ts --bundle --minify --platform=node --format=esm --external:pg --outfile=out.mjs --log-level=warning 2>&1
     npx esbuild main.ts --bundle --platform=node --outfile=out.cjs --log-level=warning 2>&1
     rm -r node_modules/pgrecord; test "$(node out.cjs)" = '${EXPECTED}'; node out.mjs`,
    { manifest: ESM, packages: 'esbuild' },
  ),
  tsx: program('./models/index.js', 'npx tsx main.ts', { packages: 'tsx' }),
  vitest: tested(
    './models/index.js',
    "import { afterAll, expect, test } from 'vitest';\n",
    'NO_COLOR=1 npx vitest run',
    { manifest: ESM, packages: 'vitest@4' },
  ),
  // Vite's server runs each module that is not external as an ES module.
  vite: program(
    './models/index.js',
    `node dev.js; npx vite build --ssr main.ts --logLevel error
     rm -r node_modules/pgrecord; test "$(node dist/main.js)" = '${EXPECTED}'`,
    {
      manifest: ESM,
      packages: 'vite@8',
      files: {
        'vite.config.js': "export default { ssr: { noExternal: ['pgrecord'] } };",
        'dev.js': `import { createServer } from 'vite';
          const server = await createServer({ server: { middlewareMode: true, ws: false }, logLevel: 'error' });
          await server.ssrLoadModule('/main.ts');
          await server.close();`,
      },
    },
  ),
  deno: program('./models/index.ts', 'DENO_NO_UPDATE_CHECK=1 node_modules/@deno/*/deno run -A main.ts', {
    manifest: ESM,
    packages: `@deno/${PLATFORM}${process.platform === 'linux' ? '-glibc' : ''}@2`,
  }),
  workerd: { manifest: ESM, packages: 'wrangler@4', check: checkWorker },
  bun: program('./models/index.js', 'node_modules/@oven/*/bin/bun main.ts', {
    packages: `@oven/bun-${PLATFORM.replace('arm64', 'aarch64')}@1`,
  }),
  pnpm: program('./models/index.js', 'npx tsc && node out/main.js', {
    manifest: ESM,
    install: 'npx --yes pnpm@10 add',
    packages: `${TYPESCRIPT} @types/node@20`,
    files: tsconfig({ module: 'nodenext', outDir: 'out' }),
  }),
};
