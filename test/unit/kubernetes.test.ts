import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ScaledObject, TriggerAuthentication } from '@kubernetes-models/keda/keda.sh/v1alpha1';
import { PodMonitor } from '@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1';
import { route, service } from 'drover';
import { Deployment, StatefulSet } from 'kubernetes-models/apps/v1';
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1';
import { PersistentVolumeClaim, Secret, Service } from 'kubernetes-models/v1';
import { describe, expect, it } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { ROOT } from '../support/cli.ts';
import { manifests } from '../support/manifests.ts';

const MODELS: Record<string, any> = {
  Deployment,
  StatefulSet,
  PodDisruptionBudget,
  PersistentVolumeClaim,
  Secret,
  Service,
  ScaledObject,
  TriggerAuthentication,
  PodMonitor,
};
const validate = (object: any) => new MODELS[object.kind](object).validate();
const from = (name = 'a') => route(name).from('queue:in');
const podOf = (deployment: any) => deployment.spec.template.spec;

describe('the manifests', () => {
  it('give a stage that serves HTTP a Service, and refuse an address that nothing could reach', () => {
    const { all, ofKind } = manifests([route('api').from('http://:8081/a'), from()]);
    all.forEach(validate);
    const [pod] = podOf(ofKind('Deployment')[0]).containers;
    expect(ofKind('Service')).toMatchObject([
      {
        spec: {
          selector: ofKind('Deployment')[0].spec.selector.matchLabels,
          ports: [{ port: 8081, targetPort: 'http' }],
        },
      },
    ]);
    expect([pod.ports[1], pod.env.at(-1)]).toEqual([
      { name: 'http', containerPort: 8081 },
      { name: 'DROVER_HTTP_HOST', value: '0.0.0.0' },
    ]);
    expect(() => manifests([route('api').from('http://localhost:8081/a')])).toThrow(
      'nothing could reach it at localhost',
    );
  });

  it.each(['base', 'try'])('in deploy/kubernetes/%s fit their schemas', (name) => {
    const folder = join(ROOT, 'deploy/kubernetes', name);
    const objects = readdirSync(folder)
      .filter((file) => file !== 'kustomization.yaml')
      .flatMap((file) => parseAllDocuments(readFileSync(join(folder, file), 'utf8'), { version: '1.1' }))
      .map((document) => document.toJS());
    expect(objects.length).toBeGreaterThan(5);
    objects.forEach(validate);
    expect(() => validate({ ...objects.at(0), metadata: { name: 1 } })).toThrow('must be string');
  });

  it('follow each stage, on the broker that it reads', () => {
    const { all, ofKind } = manifests(
      [
        route('a')
          .from('rabbitmq:in', { concurrency: 20 })
          .split(() => []),
        route('b').from('activemq:topic:news').deploy({ backlog: 7, maxReplicas: 4 }),
        route('c').from('queue:jobs').deploy({ minReplicas: 0, backlog: 5 }),
      ],
      { broker: 'bullmq', prefix: 'eu.' },
    );
    all.forEach(validate);
    const [a, b, c] = ofKind('ScaledObject').map(({ spec }) => spec);
    const metadata = ({ triggers }: any) => triggers.map((trigger: any) => trigger.metadata);
    expect(metadata(a)).toEqual(
      ['eu.in', 'eu.a.split1'].map((queueName) => ({
        protocol: 'http',
        queueName,
        mode: 'QueueLength',
        value: '20',
        excludeUnacknowledged: 'false',
      })),
    );
    expect(b).toMatchObject({
      scaleTargetRef: { name: 'eu-shop-b' },
      minReplicaCount: 1,
      maxReplicaCount: 4,
    });
    expect(metadata(b)[0]).toEqual({
      managementEndpoint: 'amq:8161',
      brokerName: 'main',
      destinationName: 'Consumer.shop~b.VirtualTopic.eu.news',
      targetQueueSize: '7',
    });
    expect(metadata(c).map(({ listName }: any) => listName)).toEqual(
      expect.arrayContaining(['bull:eu.jobs:delayed', 'bull:eu.jobs.suspect:active']),
    );
    expect([a, b, c].map(({ triggers }) => triggers[0].authenticationRef.name)).toEqual(
      ofKind('TriggerAuthentication').map((each) => each.metadata.name),
    );
    expect(ofKind('Deployment').filter(({ spec }) => 'replicas' in spec)).toEqual([]);
  });

  it.each([
    ['single', 'redis', 'bull', 'address username password tls'],
    ['cluster', 'redis-cluster', '{bull}', 'addresses username password tls'],
    [
      'sentinel',
      'redis-sentinel',
      'bull',
      'addresses username password tls sentinelMaster sentinelUsername sentinelPassword',
    ],
  ])('scale on BullMQ in a %s Redis with the scaler %s', (redis, type, prefix, parameters) => {
    const { all, ofKind } = manifests([from()], { broker: 'bullmq', redis });
    all.forEach(validate);
    expect(ofKind('ScaledObject')[0].spec.triggers[0]).toMatchObject({
      type,
      metadata: { listName: `${prefix}:in:wait` },
    });
    expect(
      ofKind('TriggerAuthentication')[0].spec.secretTargetRef.map(({ parameter }: any) => parameter),
    ).toEqual(parameters.split(' '));
    const { env } = podOf(ofKind('Deployment')[0]).containers[0];
    expect(env.find(({ name }: any) => name === 'BULLMQ_PREFIX')?.value ?? 'bull').toBe(prefix);
  });

  it('give a stage its own size, and a grace period that outlasts its drain', () => {
    const { ofKind } = manifests([
      from().deploy({ minReplicas: 3, maxReplicas: 3, cpu: 2, memory: '{{size:1Gi}}', drainTimeout: '5m' }),
    ]);
    const [deployment] = ofKind('Deployment');
    expect([deployment.spec.replicas, ofKind('ScaledObject'), ofKind('PersistentVolumeClaim')]).toEqual([
      3,
      [],
      [],
    ]);
    expect(podOf(deployment)).toMatchObject({
      terminationGracePeriodSeconds: 312,
      containers: [
        {
          args: expect.arrayContaining(['--drain-timeout=5m']),
          resources: { requests: { cpu: '2', memory: '1Gi' } },
        },
      ],
    });
  });

  it('never run two replicas of a stage that keeps its order', () => {
    const [{ spec }] = manifests([route('a').from('queue:in?concurrency=1')]).ofKind('Deployment');
    expect(spec).toMatchObject({ replicas: 1, strategy: { type: 'Recreate' } });
  });

  it('mount folders that trade files as one, and the same folder alike in every stage', () => {
    const { ofKind } = manifests([
      route('a').from('file:data/in?move=../done').to('file:data/copies').to('file:/srv/out'),
      from('b').to('file:data/in'),
    ]);
    const mounts = ofKind('Deployment').map((each) =>
      podOf(each)
        .containers[0].volumeMounts.slice(1)
        .map(({ mountPath, subPath }: any) => [mountPath, subPath]),
    );
    expect(mounts).toEqual([
      [
        ['/app/data', 'app/data'],
        ['/srv/out', 'srv/out'],
      ],
      [['/app/data/in', 'app/data/in']],
    ]);
  });

  it('keep names apart and valid, and settings as text', () => {
    const stages = ['a.b', 'a_b', 'A-b', 'a-b', 'x'.repeat(63), `${'x'.repeat(62)}y`];
    const deployments = manifests(stages.map(from), { set: { 'a.b': '$(HOME) $$' } }).ofKind('Deployment');
    const names = deployments.map(({ metadata }) => metadata.name);
    expect(new Set(names.filter((name) => /^[a-z0-9][a-z0-9-]{0,52}[a-z0-9]$/.test(name))).size).toBe(6);
    expect(podOf(deployments[0]).containers[0].env).toContainEqual({
      name: 'SHOP_A_B',
      value: '$$(HOME) $$$$',
    });
  });

  const zero = { minReplicas: 0 };
  it.each([
    ['since it watches a source that is not a queue', [route('a').from('file:in').deploy(zero)]],
    ['since it answers requests', [route('a').from(service('s')).deploy(zero)]],
    ['since it answers requests', [from().deploy(zero), route('b').from('queue:b').request('queue:in')]],
    ['since it must end and emit its open groups', [from().deploy(zero).aggregate({ size: 2 })]],
    ['it has no backlog to scale on', [route('a').from('file:in').deploy({ maxReplicas: 2 })]],
    ['maxReplicas is below minReplicas', [from().deploy({ minReplicas: 3, maxReplicas: 2 })]],
    ["option 'memory' must be a quantity such as 512Mi", [from().deploy({ memory: '512m' })]],
    ['a volume at /app would hide', [route('a').from('file:in?move=../done')]],
    ["The setting 'folder' has no value", [route('a').from('file:{{folder}}')]],
  ])('are refused: %s', (reason, routes) => {
    expect(() => manifests(routes)).toThrow(new RegExp(`^Stage 'a': .*${reason}`));
  });
});
