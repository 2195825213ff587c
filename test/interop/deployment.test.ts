// There is no container or cluster in these. They run what a container would be given.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, it, onTestFinished } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { filesIn, tempFolder, unique } from '../support/basics.ts';
import { Drover, ROOT } from '../support/cli.ts';
import { buildImage, IS_ROOT } from '../support/image.ts';
import { drop, generateOrders, openArchive } from '../support/orders.ts';
import { startProxy } from '../support/proxy.ts';
import { cleanEnv, freePorts, program } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';

const read = (file: string) => readFileSync(join(ROOT, file), 'utf8');
const containers = parseAllDocuments(read('deploy/kubernetes/base/fleet.yaml'))
  .map((document) => document.toJS())
  .filter(({ kind }) => kind === 'Deployment')
  .map(({ spec }) => spec.template.spec.containers[0]);

it('Compose accepts the file, which has every stage, a check for every service, and ports on loopback only', () => {
  const { services } = parse(
    execFileSync(program('docker-compose'), ['config'], { cwd: ROOT, env: cleanEnv(), encoding: 'utf8' }),
  );
  const all = Object.values<any>(services);
  const stages = containers.map(({ args }) => args[1]).sort();
  expect(
    all
      .filter(({ image }) => image === 'orders:dev')
      .map(({ command }) => command[0])
      .sort(),
  ).toEqual(stages);
  expect(
    parse(read('deploy/compose/prometheus.yml')).scrape_configs[0].dns_sd_configs[0].names.sort(),
  ).toEqual(stages);
  expect(all.filter(({ build }) => build)).toMatchObject([{ image: 'orders:dev' }]);
  expect(all.filter(({ healthcheck }) => !healthcheck)).toEqual([]);
  expect(
    all.flatMap(({ ports = [] }) => ports).filter((port) => !JSON.stringify(port).includes('127.0.0.1')),
  ).toEqual([]);

  const mountedFiles = all
    .flatMap(({ volumes = [] }) => volumes)
    .map((each) => each.source ?? each.split(':')[0])
    .filter((source) => source.includes('/'));
  expect([mountedFiles.length, mountedFiles.filter((file) => !existsSync(file))]).toEqual([6, []]);

  for (const { args, volumeMounts } of containers) {
    const mounted = (services[args[1]].volumes ?? []).map(
      (volume: any) => volume.target ?? volume.split(':')[1],
    );
    expect(mounted).toEqual(volumeMounts.slice(1).map(({ mountPath }: any) => mountPath));
  }
});

it(
  'the image runs each stage as its manifest says, through an outage, to a clean stop',
  { timeout: 360_000 },
  async () => {
    const { app, env, uid, entrypoint } = await buildImage(tempFolder());
    expect([uid, existsSync(join(app, 'node_modules/typescript'))]).toEqual([1000, false]);
    const [proxy, ports] = [await startProxy(inject('rabbitUrl')), await freePorts(containers.length)];
    const secret = {
      RABBITMQ_URL: proxy.url,
      REDIS_URL: inject('redisUrl'),
      ORDERS_PASSWORD: 'pw',
      DROVER_PREFIX: `${unique()}.`,
    };
    proxy.goDown();

    const pods = containers.map((container, position) => {
      const port = `${ports[position]}`;
      const args = container.args.map((arg: string) =>
        arg.replace('0.0.0.0', '127.0.0.1').replace(container.ports[0].containerPort, port),
      );
      const given = Object.fromEntries(container.env.map(({ name, value }: any) => [name, value]));
      const worker = new Drover(args, {
        cwd: app,
        env: { ...env, ...secret, ...given },
        entrypoint,
        ...(IS_ROOT && { uid }),
      });
      onTestFinished(() => void worker.child.kill('SIGKILL'));
      const passes = (probe: string) => {
        if (!worker.running) throw new Error(worker.stderr);
        return fetch(`http://127.0.0.1:${port}${container[probe].httpGet.path}`).then(
          ({ ok }) => ok,
          () => false,
        );
      };
      return { worker, passes };
    });
    const passing = async (probe: string) =>
      (await Promise.all(pods.map(({ passes }) => passes(probe)))).filter(Boolean).length;

    await until(async () => (await passing('startupProbe')) === pods.length);
    // An upload only writes a file, so that stage needs no broker.
    await until(() =>
      pods[containers.findIndex(({ args }) => args[1] === 'upload')]!.passes('readinessProbe'),
    );
    expect([await passing('livenessProbe'), await passing('readinessProbe')]).toEqual([pods.length, 1]);
    proxy.comeBack();
    await until(async () => (await passing('readinessProbe')) === pods.length);

    // Under root, this file is another user's to the workers.
    const { csv, summary } = generateOrders(100, 7);
    drop(join(app, 'inbox'), 'a.csv', csv);
    await until(() => filesIn(join(app, 'out')).length > 0);
    expect((await openArchive(join(app, 'out/a.zip'), 'pw')).summary).toEqual(summary);
    await until(
      () =>
        existsSync(join(app, 'inbox/done/a.csv')) &&
        readFileSync(join(app, 'inbox/done/a.csv'), 'utf8') === csv,
    );
    expect(await Promise.all(pods.map(({ worker }) => worker.stop()))).toEqual(pods.map(() => 0));
  },
);
