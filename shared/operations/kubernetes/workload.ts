import { formatDuration } from '../../core/duration.ts';
import type { Names } from './names.ts';
import { ADMIN_PORT, type StagePlan } from './stage-plan.ts';

/** What every stage's pods have in common. */
export interface PodSetup {
  readonly names: Names;
  readonly image: string;
  readonly fleetFile: string;
  readonly env: Readonly<Record<string, string>>;
}

const USER = 1000;
/** Beyond the drain, to hand work back and close. */
const EXIT_SECONDS = 12;
/** A Service goes on sending to a pod for a moment after that has been told to stop. */
const LEAVING_SECONDS = 5;

/** Kubernetes would expand `$(NAME)`. */
const literal = (text: string): string => text.replaceAll('$', '$$$$');

export function deployment(plan: StagePlan, setup: PodSetup): object {
  const { names } = setup;
  const labels = names.labels(plan.stage);
  const files = { name: 'files', persistentVolumeClaim: { claimName: names.fleet } };
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: names.metadata(plan.stage),
    spec: {
      // A count beside an autoscaler would be put back at each apply.
      ...(!plan.scaling && { replicas: plan.minReplicas }),
      strategy: plan.single ? { type: 'Recreate' } : { rollingUpdate: { maxUnavailable: 0 } },
      selector: { matchLabels: labels },
      template: {
        metadata: { labels },
        spec: {
          terminationGracePeriodSeconds:
            Math.ceil(plan.drainTimeout / 1000) + EXIT_SECONDS + (plan.port ? LEAVING_SECONDS : 0),
          automountServiceAccountToken: false,
          // Their variables, such as ORDERS_PORT, would be read as settings.
          enableServiceLinks: false,
          securityContext: {
            runAsNonRoot: true,
            runAsUser: USER,
            runAsGroup: USER,
            fsGroup: USER,
            fsGroupChangePolicy: 'OnRootMismatch',
            seccompProfile: { type: 'RuntimeDefault' },
          },
          containers: [container(plan, setup)],
          volumes: [{ name: 'tmp', emptyDir: {} }, ...(plan.folders.length > 0 ? [files] : [])],
        },
      },
    },
  };
}

function container(plan: StagePlan, { names, image, fleetFile, env }: PodSetup): object {
  const probe = (path: string, periodSeconds: number, failureThreshold: number) => ({
    httpGet: { path, port: 'admin' },
    periodSeconds,
    timeoutSeconds: Math.min(periodSeconds, 5),
    failureThreshold,
  });
  const args = [
    'run',
    plan.stage,
    `--fleet=${fleetFile}`,
    '--admin-host=0.0.0.0',
    `--admin-port=${ADMIN_PORT}`,
    `--drain-timeout=${formatDuration(plan.drainTimeout)}`,
    // A pod that starts during an outage waits, alive and unready.
    '--connect-timeout=1d',
  ];
  return {
    name: 'worker',
    image,
    args: args.map(literal),
    env: Object.entries({ ...env, ...(plan.port && { DROVER_HTTP_HOST: '0.0.0.0' }) }).map(
      ([name, value]) => ({ name, value: literal(value) }),
    ),
    envFrom: [{ secretRef: { name: names.fleet } }],
    ports: [
      { name: 'admin', containerPort: ADMIN_PORT },
      ...(plan.port ? [{ name: 'http', containerPort: plan.port }] : []),
    ],
    ...(plan.port && { lifecycle: { preStop: { exec: { command: ['sleep', String(LEAVING_SECONDS)] } } } }),
    startupProbe: probe('/healthz', 2, 60),
    livenessProbe: probe('/healthz', 10, 6),
    readinessProbe: probe('/readyz', 5, 2),
    resources: { requests: { cpu: plan.cpu, memory: plan.memory }, limits: { memory: plan.memory } },
    securityContext: {
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    },
    volumeMounts: [
      { name: 'tmp', mountPath: '/tmp' },
      // By its whole path, so that every stage that names a folder, or one inside it, sees the same files.
      ...plan.folders.map((folder) => ({ name: 'files', mountPath: folder, subPath: folder.slice(1) })),
    ],
  };
}

/** An unready pod may always be evicted, or a broker's outage would hold up the draining of nodes. */
export function disruptionBudget({ stage }: StagePlan, names: Names): object {
  return {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    metadata: names.metadata(stage),
    spec: {
      maxUnavailable: 1,
      unhealthyPodEvictionPolicy: 'AlwaysAllow',
      selector: { matchLabels: names.labels(stage) },
    },
  };
}

/** Inside the cluster only. None for a stage that serves no HTTP. */
export function service({ stage, port }: StagePlan, names: Names): object[] {
  if (!port) return [];
  const spec = { selector: names.labels(stage), ports: [{ name: 'http', port, targetPort: 'http' }] };
  return [{ apiVersion: 'v1', kind: 'Service', metadata: names.metadata(stage), spec }];
}
