import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { httpServer, route } from 'drover';
import { describe, expect, inject, it } from 'vitest';
import { folderWith } from '../../examples/helpers.ts';
import { urlOf } from '../../shared/worker/stage.ts';
import { jsonLines, ROOT } from '../support/cli.ts';
import { createDeployment } from '../support/deployment.ts';
import { generateOrders, openArchive } from '../support/orders.ts';
import { startProxy } from '../support/proxy.ts';
import { realServers } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { freePorts, program } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';

const WEB = ['--fleet', join(ROOT, 'test/fixtures/web.ts')];
const originIn = ({ msg }: any) => new URL(msg.replace('Serving ', '')).origin;
const post = (url: string, body: unknown, headers = {}) =>
  fetch(url, {
    method: 'POST',
    body: JSON.stringify(body),
    headers: { 'content-type': 'application/json', ...headers },
  });

it('curl feeds the shipped fleet', async () => {
  const { launch, rig, folder } = await createDeployment((base) => [
    `--set=inbox=${base}/in`,
    `--set=out=${base}/out`,
    '--set=password=pw',
  ]);
  const [up, reports, { csv, summary }] = [
    launch(['up']),
    await rig.listen('reports'),
    generateOrders(100, 7),
  ];
  writeFileSync(join(folder, 'orders.csv'), csv);
  const args = [
    '-sS',
    '--noproxy',
    '*',
    '-w',
    ' %{http_code}',
    '-F',
    'file=@orders.csv',
    `${originIn(await up.logged(/^Serving/))}/orders`,
  ];
  expect((await promisify(execFile)(program('curl'), args, { cwd: folder })).stdout).toBe(
    '{"files":["orders.csv"]} 202',
  );
  await reports.take(1);
  expect((await openArchive(join(folder, 'out/orders.zip'), 'pw')).summary).toEqual(summary);
});

it('drover up runs the stages that share a port in one process', async () => {
  const [port] = await freePorts(1);
  const { launch, run } = await createDeployment(() => [...WEB, `--set=port=${port}`]);
  const up = launch(['up']);
  await up.logged('is up, with 1 replica');
  expect(await (await fetch(`http://127.0.0.1:${port}/ping`)).text()).toBe('pong');
  expect((await fetch(`http://127.0.0.1:${port}/jobs/a`)).status).toBe(405);
  expect((await run(['up', '--scale=ping=2'])).stderr).toContain(
    `Stage 'ping' can have only one replica here, since it serves port ${port}`,
  );
});

describe('a request that is answered later', () => {
  it('outlives the replica that took it, and another hands over its result', async () => {
    const { launch, folder } = await createDeployment(() => [...WEB, '--set=port=0']);
    const first = launch(['run', 'jobs']);
    const [origin, waitFor] = [originIn(await first.logged(/^Serving/)), join(folder, 'go')];
    const submit = (at: string) => post(`${at}/jobs/big`, { waitFor }, { 'idempotency-key': 'k' });
    const location = (await submit(origin)).headers.get('location');
    await first.logged('Holding');
    await first.stop('SIGKILL');

    const second = launch(['run', 'jobs']);
    const other = originIn(await second.logged(/^Serving/));
    expect([(await fetch(other + location!)).status, (await submit(other)).headers.get('location')]).toEqual([
      202,
      location,
    ]);
    writeFileSync(waitFor, '');
    await until(async () => (await fetch(other + location!)).status === 200);
    expect(await (await fetch(other + location!)).json()).toEqual({ kind: 'big', pid: second.child.pid });
    expect([
      (await fetch(`${other}/jobs/big/${'0'.repeat(32)}`)).status,
      second.logs.filter(({ msg }) => msg === 'Holding').length,
    ]).toEqual([404, 1]);
  });

  it('gets 503, and not 202, while the broker does not confirm', async () => {
    const proxy = await startProxy(inject('rabbitUrl'));
    const rig = await createRig(realServers({ RABBITMQ_URL: proxy.url }));
    const worker = await rig.start([route('jobs').from(httpServer('http://127.0.0.1:0/', { later: true }))], {
      callTimeout: 1500,
    });
    const url = await urlOf(worker.stages, 'jobs');
    expect((await post(url, {})).status).toBe(202);
    await until(() => rig.count('completed'));
    proxy.freeze();
    expect((await post(url, {})).status).toBe(503);
    proxy.comeBack();
  });
});

it('drover browse lists what a route would take from a folder', async () => {
  const [{ run }, folder] = [
    await createDeployment(),
    folderWith({ 'a.csv': '12', 'b.csv': '1234', 'c.txt': '' }),
  ];
  const { stdout, stderr } = await run([
    'browse',
    `file:${folder}?include=*.csv`,
    '--json',
    '--where=${body.size} > 2',
  ]);
  expect([jsonLines(stdout).map(({ id }) => id), stderr]).toEqual([
    ['b.csv'],
    expect.stringContaining('1 of 2 messages passed'),
  ]);
});

it('a stage that uses only queues loads no library of another endpoint or format', async () => {
  const hooks = `export const load = (url, context, next) => (process._rawDebug(url), next(url, context));`;
  const watcher = `import { createRequire, register } from 'node:module';
    register(${JSON.stringify(`data:text/javascript,${hooks}`)});
    process.on('exit', () => console.error(Object.keys(createRequire('/').cache).join('\\n')));`;
  const entrypoint = [
    process.execPath,
    '--import',
    `data:text/javascript,${encodeURIComponent(watcher)}`,
    join(ROOT, 'bin/drover.js'),
  ];
  const { launch } = await createDeployment((base) => [`--set=inbox=${base}`]);
  async function librariesOf(stage: string) {
    const worker = launch(['run', stage], { entrypoint });
    await worker.logged('Ready');
    await worker.stop();
    return new Set(worker.stderr.match(/(?<=node_modules\/)(@[^/]+\/)?[^/]+/g));
  }
  const others =
    'undici busboy eventsource-parser iconv-lite libxml2-wasm liquidjs pg mqtt @zip.js/zip.js csv-parse picomatch chokidar'.split(
      ' ',
    );
  const [price, upload, ingest] = await Promise.all(['price', 'upload', 'ingest'].map(librariesOf));
  expect([price, upload, ingest].map((loaded) => others.filter((name) => loaded?.has(name)))).toEqual([
    [],
    ['busboy'],
    ['csv-parse', 'picomatch'],
  ]);
});

it('a request whose time runs out while the broker is away gets 503, and not 504', async () => {
  const proxy = await startProxy(inject('rabbitUrl'));
  const rig = await createRig(realServers({ RABBITMQ_URL: proxy.url }));
  const worker = await rig.start([
    route('hook')
      .from(httpServer('http://127.0.0.1:0/', { timeout: 200 }))
      .to('queue:out'),
  ]);
  const url = await urlOf(worker.stages, 'hook');
  proxy.goDown();
  await until(() => !worker.ready);
  const response = await post(url, {});
  proxy.comeBack();
  expect([response.status, response.headers.get('retry-after')]).toEqual([503, '1']);
});
