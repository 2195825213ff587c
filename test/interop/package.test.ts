import { execFile } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { filesIn, tempFolder, unique } from '../support/basics.ts';
import { Drover, ROOT } from '../support/cli.ts';
import { buildImage, IS_ROOT } from '../support/image.ts';
import { openArchive } from '../support/orders.ts';
import { serverEnv } from '../support/real.ts';
import { cleanEnv, freePorts, program } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';

const LIMIT = { timeout: 480_000 };

async function run(cwd: string, [command = '', ...args]: string[], more = {}): Promise<string> {
  const env = { ...cleanEnv(), npm_config_prefer_offline: 'true', npm_config_audit: 'false', ...more };
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error: unknown) => {
    throw new Error(`${String(error)}\n${(error as any).stdout}`);
  });
  return stdout;
}

async function packed(): Promise<string> {
  const folder = tempFolder();
  await run(ROOT, ['npm', 'pack', '--pack-destination', folder]);
  return join(folder, filesIn(folder)[0]!);
}

/** A repository of the files as they are now, committed or not. */
async function gitUrl(): Promise<string> {
  const folder = tempFolder();
  const files = (
    await run(ROOT, ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'])
  ).split('\0');
  for (const file of files.filter((each) => each && existsSync(join(ROOT, each))))
    cpSync(join(ROOT, file), join(folder, file));
  const git = [
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.test',
    '-c',
    'commit.gpgsign=false',
  ];
  for (const step of [['init'], ['add', '.'], ['commit', '-m', 'Test']]) await run(folder, [...git, ...step]);
  return `git+${pathToFileURL(folder).href}`;
}

function launch(...given: ConstructorParameters<typeof Drover>): Drover {
  const process = new Drover(...given);
  onTestFinished(async () => {
    await process.stop();
  });
  return process;
}

/** Three orders are billed at once. */
async function order(port: number): Promise<void> {
  for (const cents of [1, 2, 3]) {
    const body = JSON.stringify({ customer: 'Ada', cents });
    expect((await fetch(`http://127.0.0.1:${port}/orders`, { method: 'POST', body })).status).toBe(202);
  }
}

it.each([
  ['npm pack', packed],
  ['a git URL', gitUrl],
])(
  'installed from %s in an empty folder, it runs the demo and makes a project that works',
  LIMIT,
  async (_, source) => {
    const home = tempFolder();
    writeFileSync(join(home, 'package.json'), '{}');
    await run(home, ['npm', 'install', await source()]);
    const entrypoint = [join(home, 'node_modules/.bin/drover')];
    expect(
      readdirSync(join(home, 'node_modules')).filter((name) => /^(typescript|vitest|pg|mqtt)$/.test(name)),
    ).toEqual([]);

    // On BullMQ it needs every kind of file that is not JavaScript: the store's Lua, the broker's, and a .proto.
    const onRedis = serverEnv({ DROVER_BROKER: 'bullmq', DROVER_PREFIX: `${unique()}.` });
    for (const [out, env] of Object.entries({ memory: {}, redis: onRedis })) {
      await run(home, [...entrypoint, 'demo', '--password=pw', `--out=${out}`], env);
      expect((await openArchive(join(home, out, 'orders.zip'), 'pw')).summary).toMatchObject({ lines: 16 });
    }
    const ui = launch(['demo', '--ui', '--port=0'], { cwd: home, entrypoint });
    const [page] = await until(() => /http:\/\/127\.0\.0\.1:\d+/.exec(ui.stdout + ui.stderr));
    for (const file of ['', 'app.js', 'app.css']) expect((await fetch(`${page}/${file}`)).status).toBe(200);
    await ui.stop();
    expect(await run(home, [...entrypoint, 'k8s', '--monitoring'])).toContain('DroverDeadLetters');

    // Apart, so that it finds none of this folder's packages.
    const project = join(tempFolder(), 'My Shop');
    expect(await run(home, [...entrypoint, 'init', project], { NODE_ENV: 'production' })).toContain(
      "Made the fleet 'my-shop'",
    );
    expect(await run(project, ['npm', 'test'])).toMatch(/pass 2\b/);
    await run(project, ['npm', 'run', 'check']);
    const [port = 0] = await freePorts(1);
    const own = {
      cwd: project,
      entrypoint: [join(project, 'node_modules/.bin/drover')],
      env: { MY_SHOP_PORT: `${port}` },
    };
    const start: string = JSON.parse(readFileSync(join(project, 'package.json'), 'utf8')).scripts.start;
    const fleet = launch([...start.split(' ').slice(1), '--admin-port=0'], own);
    await fleet.logged('Ready');
    await order(port);
    await fleet.logged('Billed Ada 6 cents');
    expect(await fleet.stop()).toBe(0);

    writeFileSync(
      join(project, 'wrong.ts'),
      "import { route } from 'drover';\nimport { invoices, orders } from './topology/queues.ts';\nroute('a').from(orders).to(invoices);",
    );
    await expect(run(project, ['npm', 'run', 'check'])).rejects.toThrow(/wrong\.ts\(3,\d+\): error/);
  },
);

it("a new project's image runs each service of its Compose file on real servers", LIMIT, async () => {
  const project = join(tempFolder(), 'shop');
  await run(ROOT, [process.execPath, 'bin/drover.js', 'init', project]);
  const { services } = parse(await run(project, [program('docker-compose'), 'config']));
  const { app, env, uid, entrypoint } = await buildImage(tempFolder(), project, 'Dockerfile');
  expect([uid, existsSync(join(app, 'node_modules/typescript'))]).toEqual([1000, false]);

  const [port = 0] = await freePorts(1);
  const servers = serverEnv({ DROVER_PREFIX: `${unique()}.`, SHOP_PORT: `${port}` });
  const workers = Object.values<any>(services)
    .filter(({ image }) => image === 'shop:dev')
    .map(({ command }) =>
      launch([...command, '--admin-port=0'], {
        cwd: app,
        env: { ...env, ...servers },
        entrypoint,
        ...(IS_ROOT && { uid }),
      }),
    );
  const ready = await Promise.all(workers.map((worker) => worker.logged('Ready')));
  expect(ready.map(({ stage }) => stage)).toEqual(['bill', 'receive']);
  await order(port);
  await workers[0]!.logged('Billed Ada 6 cents');
  expect(await Promise.all(workers.map((worker) => worker.stop()))).toEqual([0, 0]);
});
