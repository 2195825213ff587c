import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { isAbsolute, join, relative, sep } from 'node:path';
import { type Command, Option } from 'commander';
import { BROKER_NAMES } from '../shared/brokers/broker.ts';
import { ConfigError, DroverError, ignore } from '../shared/core/errors.ts';
import { FleetGraph } from '../shared/fleet/graph.ts';
import { impliedBroker } from '../shared/fleet/servers.ts';
import type { RedisKind } from '../shared/operations/kubernetes/scalers.ts';
import { DEFAULT_FLEET_FILE, type GlobalFlags } from './support/flags.ts';
import { print } from './support/output.ts';
import { packageFile } from './support/package.ts';
import { readFleet } from './support/project.ts';

interface K8sFlags extends GlobalFlags {
  readonly image?: string;
  readonly out?: string;
  readonly check?: boolean;
  readonly monitoring?: boolean;
  readonly activemqConsole: string;
  readonly activemqName: string;
  readonly redis: RedisKind;
}

const NOTICE = "# Written by 'drover k8s'. Change the fleet, or patch this with kustomize.\n";

export function k8sCommand(program: Command): void {
  program
    .command('k8s')
    .description("print the fleet's Kubernetes manifests")
    .option('--image <name>', 'the image that has the fleet (default: FLEET:dev)')
    .option('--out <folder>', 'write fleet.yaml and kustomization.yaml there')
    .option('--check', 'with --out: write nothing, and fail if the folder is out of date')
    .addOption(
      new Option(
        '--monitoring',
        'print the alerts and the dashboard instead, which serve every fleet',
      ).conflicts('out'),
    )
    .option('--activemq-console <host:port>', "where KEDA finds ActiveMQ's web console", 'activemq:8161')
    .option('--activemq-name <name>', "ActiveMQ's brokerName, for KEDA", 'localhost')
    .addOption(
      new Option('--redis <kind>', "what BullMQ's queues are in, for KEDA")
        .choices(['single', 'cluster', 'sentinel'] satisfies RedisKind[])
        .default('single'),
    )
    .action(k8s);
}

async function k8s(_: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<K8sFlags>();
  if (flags.check && flags.out === undefined) command.error('error: --check needs --out');
  const { stringify } = await import('yaml');
  // Kubernetes reads YAML 1.1, in which a bare `no` or `1_0` is not text.
  const toYaml = (object: object) =>
    stringify(object, { version: '1.1', aliasDuplicateObjects: false, lineWidth: 0 });
  const objects = await (flags.monitoring ? monitoringObjects() : objectsOf(flags));
  const manifests = NOTICE + objects.map(toYaml).join('---\n');
  if (flags.out === undefined) {
    await print(manifests.trimEnd());
    return;
  }

  const kustomization = {
    apiVersion: 'kustomize.config.k8s.io/v1beta1',
    kind: 'Kustomization',
    resources: ['fleet.yaml'],
  };
  if (!flags.check) await mkdir(flags.out, { recursive: true });
  for (const [name, content] of [
    ['fleet.yaml', manifests],
    ['kustomization.yaml', NOTICE + toYaml(kustomization)],
  ] as const)
    await keepCurrent(join(flags.out, name), content, flags.check);
  await print(flags.check ? `${flags.out} is up to date` : `Wrote the manifests to ${flags.out}`);
}

async function monitoringObjects(): Promise<object[]> {
  const read = (name: string) => readFile(packageFile(`deploy/monitoring/${name}`), 'utf8');
  const { parse } = await import('yaml');
  const { monitoringOf } = await import('../shared/operations/kubernetes/monitoring.ts');
  return monitoringOf(parse(await read('alerts.yml')), await read('dashboard.json'));
}

async function objectsOf(flags: K8sFlags): Promise<object[]> {
  const broker = flags.broker ?? impliedBroker(process.env);
  if (!broker || broker === 'memory')
    throw new ConfigError(`Pods need a real broker. Pass --broker with one of: ${BROKER_NAMES.join(', ')}`);
  const fleetFile = relative('.', flags.fleet ?? DEFAULT_FLEET_FILE);
  if (isAbsolute(fleetFile) || fleetFile.split(sep)[0] === '..')
    throw new ConfigError(
      "Run this in the folder that the image is built from, with the fleet's file inside it",
    );

  // The pods will not have this shell's variables, so they must not shape the manifests.
  const howToSet = 'The manifests depend on it, so pass it with --set, or put it in a settings file';
  const { fleet, settings } = await readFleet(flags, { howToSet });
  const { manifestsOf } = await import('../shared/operations/kubernetes/manifests.ts');
  return manifestsOf(new FleetGraph(fleet, settings, broker), {
    image: flags.image ?? `${fleet.name.toLowerCase()}:dev`,
    fleetFile: fleetFile.replaceAll(sep, '/'),
    profile: flags.profile,
    set: flags.set,
    bullPrefix: process.env.BULLMQ_PREFIX || undefined,
    redis: flags.redis,
    activeMq: { console: flags.activemqConsole, name: flags.activemqName },
  });
}

async function keepCurrent(path: string, content: string, onlyCheck = false): Promise<void> {
  const present = await readFile(path, 'utf8').catch(ignore);
  if (present === content) return;
  if (onlyCheck)
    throw new DroverError('DROVER_STALE', `${path} is out of date. Run this again without --check`);
  if (present !== undefined && !present.startsWith(NOTICE))
    throw new ConfigError(
      `${path} was not written by this command, so it is left alone. Choose another folder`,
    );
  await writeFile(path, content);
}
