// KEDA's scalers. Each counts the messages that are being worked on too, so a stage with one long job stays up.
import { classicName } from '../../brokers/activemq/dialects.ts';
import { parkingOf } from '../../brokers/activemq/parked-retries.ts';
import { type BrokerName, isSuspectQueue, type QueueSpec } from '../../brokers/broker.ts';
import { suspectQueueOf } from '../../endpoints/queue/names.ts';
import type { Names } from './names.ts';
import type { StagePlan } from './stage-plan.ts';

export type RedisKind = 'single' | 'cluster' | 'sentinel';

export interface ScalerSetup {
  readonly names: Names;
  readonly bullPrefix: string;
  /** What kind of Redis has BullMQ's queues. */
  readonly redis?: RedisKind | undefined;
  /** Where ActiveMQ's web console is, as HOST:PORT, and the broker's name there. */
  readonly activeMq: { readonly console: string; readonly name: string };
}

interface Scaler {
  readonly type: string;
  /** What it reads from the Secret, under the key `BROKER.PARAMETER`. */
  readonly secrets: readonly string[];
  /** Its triggers for one queue. `target` is the number of messages that call for a replica. */
  triggers(queue: QueueSpec, target: string, setup: ScalerSetup): Record<string, string>[];
}

/** For messages that need some replica to be up, but that more replicas would not hasten. */
const WAKE_ONLY = '1000000000';
/** A stage declares its queues when it first runs, and KEDA cannot watch them before. */
const FIRST_RUN_SECONDS = 300;

const SCALERS: Record<BrokerName, Scaler> = {
  rabbitmq: {
    type: 'rabbitmq',
    secrets: ['host'],
    // Only the management API shows unacknowledged messages.
    triggers: ({ name }, value) => [
      { protocol: 'http', queueName: name, mode: 'QueueLength', value, excludeUnacknowledged: 'false' },
    ],
  },
  activemq: {
    type: 'activemq',
    secrets: ['username', 'password'],
    triggers(queue, target, { activeMq }) {
      const watch = (each: QueueSpec, targetQueueSize: string) => ({
        managementEndpoint: activeMq.console,
        brokerName: activeMq.name,
        destinationName: classicName(each).replace('/queue/', ''),
        targetQueueSize,
      });
      return [watch(queue, target), ...(isSuspectQueue(queue) ? [] : [watch(parkingOf(queue), WAKE_ONLY)])];
    },
  },
  bullmq: {
    type: 'redis',
    secrets: ['address', 'username', 'password', 'tls'],
    triggers({ name }, target, { bullPrefix }) {
      const lists = { wait: target, prioritized: target, active: target, delayed: WAKE_ONLY };
      return Object.entries(lists).map(([list, listLength]) => ({
        listName: `${bullPrefix}:${name}:${list}`,
        listLength,
      }));
    },
  },
};

const REDIS_LOGIN = ['addresses', 'username', 'password', 'tls'];
const ON_REDIS: Record<RedisKind, Partial<Scaler>> = {
  single: {},
  cluster: { type: 'redis-cluster', secrets: REDIS_LOGIN },
  sentinel: {
    type: 'redis-sentinel',
    secrets: [...REDIS_LOGIN, 'sentinelMaster', 'sentinelUsername', 'sentinelPassword'],
  },
};

const scalerOf = (broker: string, { redis = 'single' }: ScalerSetup): Scaler => ({
  ...SCALERS[broker as BrokerName],
  ...(broker === 'bullmq' && ON_REDIS[redis]),
});

export function scaledObject(
  { stage, minReplicas, maxReplicas, scaling }: StagePlan,
  setup: ScalerSetup,
): object[] {
  if (!scaling) return [];
  const { names } = setup;
  const scaler = scalerOf(scaling.broker, setup);
  const watched = scaling.queues.flatMap((queue) => [
    ...scaler.triggers(queue, String(scaling.backlog), setup),
    ...(minReplicas === 0 ? scaler.triggers(suspectQueueOf(queue), WAKE_ONLY, setup) : []),
  ]);
  const authenticationRef = { name: names.of(scaling.broker) };
  const spec = {
    scaleTargetRef: { name: names.of(stage) },
    minReplicaCount: minReplicas,
    maxReplicaCount: maxReplicas,
    pollingInterval: 10,
    ...(minReplicas === 0 && { initialCooldownPeriod: FIRST_RUN_SECONDS }),
    triggers: watched.map((metadata) => ({ type: scaler.type, metadata, authenticationRef })),
  };
  return [{ apiVersion: 'keda.sh/v1alpha1', kind: 'ScaledObject', metadata: names.metadata(stage), spec }];
}

/** KEDA has a Secret of its own, so that no worker holds a broker's management login. */
export function triggerAuthentication(broker: string, setup: ScalerSetup): object {
  const { names } = setup;
  const secretTargetRef = scalerOf(broker, setup).secrets.map((parameter) => ({
    parameter,
    name: names.of('keda'),
    key: `${broker}.${parameter}`,
  }));
  return {
    apiVersion: 'keda.sh/v1alpha1',
    kind: 'TriggerAuthentication',
    metadata: { ...names.metadata(), name: names.of(broker) },
    spec: { secretTargetRef },
  };
}
