import { performance } from 'node:perf_hooks';
import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import type { Purpose } from '../../core/endpoint.ts';
import type { Target } from '../../core/exchange.ts';
import type { MaybePromise } from '../../core/maybe-async.ts';
import { entryOf } from '../../core/values.ts';
import type { Work } from '../../core/work.ts';
import { minReplicasOf } from '../../fleet/inventory.ts';
import { intercepted, type Observer, type Outcome, OUTCOMES, type Settlement } from '../observer.ts';
import type { Site } from '../site.ts';
import type { Worker } from '../worker.ts';
import { Backlog, type GroupFigures, type Labelled } from './backlog.ts';
import { Durations, type Timings } from './durations.ts';

const TOTALS: Record<Work['kind'], [name: string, help: string]> = {
  message: ['drover_messages_total', 'Runs of a queue message or a file, by how they ended'],
  part: ['drover_parts_total', 'Runs of a part in the stage that split it, by how they ended'],
  emission: ['drover_emissions_total', 'Runs of a finished group, by how they ended'],
};

const GROUP_GAUGES: [name: string, help: string, read: (figures: GroupFigures) => number][] = [
  ['drover_open_groups', 'Groups and batches that are collecting', ({ open }) => open],
  [
    'drover_oldest_open_group_seconds',
    'Age of the oldest group that is collecting',
    ({ oldest }) => oldest / 1000,
  ],
  [
    'drover_finished_groups',
    'Groups that have ended and are not yet emitted',
    (all) => all.ready + all.emitting,
  ],
  ['drover_parked_groups', 'Groups whose emission was given up', ({ parked }) => parked],
];

const RUN_BOUNDS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300];
const WAIT_BOUNDS = [0.01, 0.05, 0.25, 1, 2.5, 5, 15, 30, 60, 120, 300, 900, 3600, 14_400, 86_400];
/** A time further ahead than this is not a clock's error but another unit, or nonsense. */
const MOST_SKEW = 60;
/** Gauges with the names of counters, which Prometheus's own check refuses. Each has a twin with a proper name. */
const MISNAMED = ['handles', 'requests', 'resources'].map((kind) => `nodejs_active_${kind}_total`);

type Tally = Record<Outcome, number>;

const newTally = (): Tally => Object.fromEntries(OUTCOMES.map((outcome) => [outcome, 0])) as Tally;

interface StageFigures {
  readonly tallies: Record<Work['kind'], Tally>;
  readonly runs: Timings;
  readonly waits: Timings;
}

/**
 * Prometheus metrics. Labels are names from the routes, never values from messages, so their number is bounded.
 * Counting is a plain increment; the series are made when they are scraped.
 */
export class Metrics implements Observer {
  readonly registry = new Registry();
  private readonly stages = new Map<string, StageFigures>();
  private readonly runs = new Durations(
    'drover_message_duration_seconds',
    'Time from the start of a run to its settling',
    RUN_BOUNDS,
  );
  private readonly waits = new Durations(
    'drover_queue_wait_seconds',
    'Time from when a message was ready in its queue to the start of its run',
    WAIT_BOUNDS,
  );
  private readonly calls = new Durations(
    'drover_endpoint_duration_seconds',
    'Time that a send or a request took',
    RUN_BOUNDS,
  );
  private readonly failedCalls = new Map<Timings, number>();

  settled({ stage, kind, outcome, seconds, work, isInput }: Settlement): void {
    const figures = this.figuresOf(stage);
    figures.tallies[kind][outcome]++;
    if (kind === 'message') figures.runs.observe(seconds);
    if (!isInput || work.queuedAt === undefined) return;
    const waited = (Date.now() - work.queuedAt) / 1000 - seconds;
    if (waited > -MOST_SKEW) figures.waits.observe(Math.max(0, waited));
  }

  watch({ stage, endpoint }: Site, _: Purpose, target: Target): Target {
    // The Prometheus operator has a label `endpoint` of its own.
    const timings = this.calls.of({ stage, uri: endpoint });
    return intercepted(target, (call, output, context, from) => {
      const began = performance.now();
      const ended = (): void => timings.observe((performance.now() - began) / 1000);
      const failed = (): void => {
        this.failedCalls.set(timings, (this.failedCalls.get(timings) ?? 0) + 1);
        ended();
      };
      try {
        const result = call(output, context, from);
        result.then(ended, failed);
        return result;
      } catch (error) {
        failed();
        throw error;
      }
    });
  }

  /** Adds the series that describe this worker. Each counter starts at zero, so that its first rise shows. */
  describe(worker: Worker): void {
    for (const { name } of worker.stages) this.figuresOf(name);
    this.describeWork(worker);
    this.describeBacklog(new Backlog(worker));
    this.describeConnections(worker);
  }

  /** Only for a process that is Drover's own, since it starts observers that never end. */
  describeProcess(): void {
    collectDefaultMetrics({ register: this.registry });
    for (const name of MISNAMED) this.registry.removeSingleMetric(name);
  }

  private describeWork(worker: Worker): void {
    const perStage = (read: (stage: string, figures: StageFigures) => Labelled<number>[]) => () =>
      [...this.stages].flatMap(([stage, figures]) => read(stage, figures));
    for (const [kind, [name, help]] of Object.entries(TOTALS) as [Work['kind'], [string, string]][]) {
      this.add(
        name,
        help,
        ['stage', 'outcome'],
        perStage((stage, { tallies }) =>
          OUTCOMES.map((outcome) => [{ stage, outcome }, tallies[kind][outcome]]),
        ),
      );
    }
    this.add(
      'drover_retries_total',
      'Units of work that were put off for another run',
      ['stage'],
      perStage((stage, { tallies }) => [
        [{ stage }, Object.values(tallies).reduce((sum, { retried }) => sum + retried, 0)],
      ]),
    );
    this.add('drover_in_flight', 'Units of work that are running now', ['stage'], () =>
      worker.stages.map(({ name, inFlight }) => [{ stage: name }, inFlight]),
    );
    this.add('drover_stage_ready', '1 while the stage is taking work here', ['stage'], () =>
      worker.stages.map(({ name, ready }) => [
        { stage: name },
        Number(ready && worker.connections.connected),
      ]),
    );
    this.add('drover_stage_min_replicas', 'How many replicas the stage should always have', ['stage'], () =>
      worker.stages.map(({ name, route }) => [
        { stage: name },
        minReplicasOf(route, worker.environment.graph),
      ]),
    );
    for (const durations of [this.runs, this.waits, this.calls])
      this.registry.registerMetric(durations.asMetric());
    this.add('drover_endpoint_failures_total', 'Sends and requests that failed', ['stage', 'uri'], () =>
      [...this.calls.series.values()].map((timings) => [timings.labels, this.failedCalls.get(timings) ?? 0]),
    );
  }

  private describeBacklog(backlog: Backlog): void {
    this.add('drover_queue_depth', 'Messages that are ready in a queue', ['stage', 'queue'], () =>
      backlog.queues(false),
    );
    this.add('drover_dead_letters', "Messages in a stage's dead-letter queue", ['stage', 'queue'], () =>
      backlog.queues(true),
    );
    for (const [name, help, read] of GROUP_GAUGES) {
      this.add(name, `${help}, in the whole fleet`, ['stage', 'step'], async () =>
        (await backlog.groups()).map(([labels, figures]) => [labels, read(figures)]),
      );
    }
  }

  private describeConnections({ connections }: Worker): void {
    this.add('drover_pending_requests', 'Requests that wait for a reply', [], () => [
      [{}, connections.requests.pending],
    ]);
    this.add('drover_late_replies_total', 'Replies that came after their request had timed out', [], () => [
      [{}, connections.requests.lateReplies],
    ]);
    this.add('drover_connection_up', '1 while the connection to a broker or the store is up', ['to'], () =>
      connections.states.map(([to, connected]) => [{ to }, Number(connected)]),
    );
  }

  private figuresOf(stage: string): StageFigures {
    return entryOf(this.stages, stage, () => ({
      tallies: { message: newTally(), part: newTally(), emission: newTally() },
      runs: this.runs.of({ stage }),
      waits: this.waits.of({ stage }),
    }));
  }

  /** By Prometheus's convention, a name that ends in `_total` is a counter. */
  private add(
    name: string,
    help: string,
    labelNames: string[],
    read: () => MaybePromise<Labelled<number>[]>,
  ): void {
    const metric: Counter | Gauge = new (name.endsWith('_total') ? Counter : Gauge)({
      name,
      help,
      labelNames,
      registers: [this.registry],
      async collect() {
        const samples = await read();
        metric.reset();
        for (const [labels, value] of samples) metric.inc(labels, value);
      },
    });
  }
}
