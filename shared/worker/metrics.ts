import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { entryOf } from '../core/values.ts';
import type { Work } from '../core/work.ts';
import type { GroupCounts } from '../state/store.ts';
import { type Observer, type Outcome, OUTCOMES, type Settlement } from './observer.ts';
import type { Worker } from './worker.ts';

const TOTALS: Record<Work['kind'], [name: string, help: string]> = {
  message: ['drover_messages_total', 'Runs of a queue message or a file, by how they ended'],
  part: ['drover_parts_total', 'Runs of a part in the stage that split it, by how they ended'],
  emission: ['drover_emissions_total', 'Runs of a finished group, by how they ended'],
};

const BUCKETS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300];

type Tally = Record<Outcome, number>;
type Sample = readonly [labels: Record<string, string>, value: number];

const newTally = (): Tally => Object.fromEntries(OUTCOMES.map((outcome) => [outcome, 0])) as Tally;

interface StageFigures {
  readonly tallies: Record<Work['kind'], Tally>;
  readonly durations: { observe(seconds: number): void };
  readonly groups: Map<string, GroupCounts>;
}

/**
 * Prometheus metrics. Labels are names from the routes, never values from messages, so their number is bounded.
 * Counting is a plain increment; the series are made when they are scraped.
 */
export class Metrics implements Observer {
  readonly registry = new Registry();
  private readonly stages = new Map<string, StageFigures>();
  private readonly durations = new Histogram({
    name: 'drover_message_duration_seconds',
    help: 'Time from the start of a run to its settling',
    labelNames: ['stage'],
    buckets: BUCKETS,
    registers: [this.registry],
  });

  settled({ stage, kind, outcome, seconds }: Settlement): void {
    const figures = this.figuresOf(stage);
    figures.tallies[kind][outcome]++;
    if (kind === 'message') figures.durations.observe(seconds);
  }

  groups(stage: string, step: string, counts: GroupCounts): void {
    this.figuresOf(stage).groups.set(step, counts);
  }

  /** Adds the series that describe this worker. Each counter starts at zero, so that its first rise shows. */
  describe(worker: Worker): void {
    const { connections } = worker;
    for (const { name } of worker.stages) this.figuresOf(name);
    const perStage = (read: (stage: string, figures: StageFigures) => Sample[]) => () =>
      [...this.stages].flatMap(([stage, figures]) => read(stage, figures));
    const perGroup = (read: (counts: GroupCounts) => number) =>
      perStage((stage, { groups }) => [...groups].map(([step, counts]) => [{ stage, step }, read(counts)]));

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
    this.add('drover_pending_requests', 'Requests that wait for a reply', [], () => [
      [{}, connections.requests.pending],
    ]);
    this.add('drover_late_replies_total', 'Replies that came after their request had timed out', [], () => [
      [{}, connections.requests.lateReplies],
    ]);
    this.add(
      'drover_open_groups',
      'Groups and batches that are collecting, in the whole fleet',
      ['stage', 'step'],
      perGroup(({ open }) => open),
    );
    this.add(
      'drover_finished_groups',
      'Groups that have ended and are not yet emitted, in the whole fleet',
      ['stage', 'step'],
      perGroup(({ ready, emitting }) => ready + emitting),
    );
    this.add(
      'drover_parked_groups',
      'Groups whose emission was given up, in the whole fleet',
      ['stage', 'step'],
      perGroup(({ parked }) => parked),
    );
    this.add('drover_connection_up', '1 while the connection to a broker or the store is up', ['to'], () =>
      [...connections.open].map(([to, { connected }]) => [{ to }, Number(connected)]),
    );
  }

  /** Only for a process that is Drover's own, since it starts observers that never end. */
  describeProcess(): void {
    collectDefaultMetrics({ register: this.registry });
  }

  private figuresOf(stage: string): StageFigures {
    return entryOf(this.stages, stage, () => {
      this.durations.zero({ stage });
      return {
        tallies: { message: newTally(), part: newTally(), emission: newTally() },
        durations: this.durations.labels({ stage }),
        groups: new Map(),
      };
    });
  }

  /** By Prometheus's convention, a name that ends in `_total` is a counter. */
  private add(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    const metric: Counter | Gauge = new (name.endsWith('_total') ? Counter : Gauge)({
      name,
      help,
      labelNames,
      registers: [this.registry],
      collect() {
        metric.reset();
        for (const [labels, value] of read()) metric.inc(labels, value);
      },
    });
  }
}
