import type { RouteDefinition } from '../../shared/core/steps.ts';
import { serveAdmin } from '../../shared/worker/admin-server.ts';
import { bothObservers } from '../../shared/worker/observer.ts';
import { findSpans } from '../../shared/worker/tracing/index.ts';
import { Worker } from '../../shared/worker/worker.ts';
import type { WorkerFlags } from './flags.ts';
import type { Project } from './project.ts';
import { watchEventLoop } from './watchdog.ts';

interface Serving {
  readonly stages: readonly RouteDefinition[];
  readonly stop: Promise<void>;
  onReady?(): void;
}

const DEFAULT_CONNECT_TIMEOUT = 30_000;
/** Small buffers are cut from slabs. Node.js 20's are of 8 KB, which a busy worker would allocate for every other message. */
const BUFFER_POOL = 64 * 1024;

/** Runs stages in this process, with metrics and probes, until it is told to stop and has drained. */
export async function serve(project: Project, flags: WorkerFlags, serving: Serving): Promise<void> {
  const { stages, stop } = serving;
  const { log, servers } = project;
  Buffer.poolSize = Math.max(Buffer.poolSize, BUFFER_POOL);
  const { Metrics } = await import('../../shared/worker/metrics/index.ts');
  const metrics = new Metrics();
  const connectTimeout = flags.connectTimeout ?? DEFAULT_CONNECT_TIMEOUT;
  const spans = await findSpans(project.settings);
  const observer = bothObservers(spans, metrics);
  const worker = new Worker({ ...project, stages, observer, connectTimeout, trace: flags.trace });
  metrics.describe(worker);
  metrics.describeProcess();

  // First, so that a worker which waits for its broker is alive, and not ready.
  const { registry } = metrics;
  const admin = await serveAdmin({
    host: flags.adminHost,
    port: flags.adminPort,
    registry,
    log,
    isReady: () => worker.ready,
  });
  const names = stages.map(({ name }) => name);
  const who = names.length === 1 ? { stage: names[0] } : { stages: names };
  const own = log.child(who);
  // In memory, nothing would outlive the process.
  if (servers.kind !== 'memory') watchEventLoop(who);
  try {
    if (await Promise.race([worker.start().then(() => true), stop])) {
      own.info({ broker: servers.kind, admin: admin.url }, 'Ready');
      serving.onReady?.();
      await stop;
    }
    own.info('Stopping');
    await worker.stop(flags.drainTimeout);
    await spans?.flush();
    own.info('Stopped');
  } finally {
    admin.close();
  }
}
