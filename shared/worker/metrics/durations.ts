import type { Metric } from 'prom-client';
import { entryOf } from '../../core/values.ts';

type Labels = Readonly<Record<string, string>>;

/** One series of a histogram. It is filled for every message, so it does not hash its labels as prom-client's would. */
export class Timings {
  /** By bucket, and not yet cumulative. The last is for what no bound holds. */
  readonly counts: number[];
  sum = 0;

  constructor(
    readonly labels: Labels,
    private readonly bounds: readonly number[],
  ) {
    this.counts = Array<number>(bounds.length + 1).fill(0);
  }

  observe(seconds: number): void {
    let bucket = 0;
    while (seconds > (this.bounds[bucket] ?? Infinity)) bucket++;
    (this.counts[bucket] as number)++;
    this.sum += seconds;
  }
}

/** A histogram of seconds. */
export class Durations {
  readonly series = new Map<string, Timings>();

  constructor(
    readonly name: string,
    private readonly help: string,
    private readonly bounds: readonly number[],
  ) {}

  of(labels: Labels): Timings {
    return entryOf(this.series, JSON.stringify(labels), () => new Timings(labels, this.bounds));
  }

  /** As a registry reads it. */
  asMetric(): Metric {
    const { name, help, bounds } = this;
    const samples = ({ labels, counts, sum }: Timings) => {
      let total = 0;
      const buckets = counts.map((count, at) => ({
        metricName: `${name}_bucket`,
        labels: { ...labels, le: bounds[at] ?? '+Inf' },
        value: (total += count),
      }));
      return [
        ...buckets,
        { metricName: `${name}_sum`, labels, value: sum },
        { metricName: `${name}_count`, labels, value: total },
      ];
    };
    const get = () => ({ name, help, type: 'histogram', values: [...this.series.values()].flatMap(samples) });
    return { name, get } as unknown as Metric;
  }
}
