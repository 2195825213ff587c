import type { Clock } from '../../core/clock.ts';

/** A map whose entries expire, as Redis's keys do. It sets no timers: old entries go as the map grows. */
export class Expiring<Value> {
  private readonly entries = new Map<string, { value: Value; until: number }>();
  private sweepAt = 1000;

  constructor(private readonly clock: Clock) {}

  get(key: string): Value | undefined {
    return this.timeLeft(key) > 0 ? this.entries.get(key)?.value : undefined;
  }

  timeLeft(key: string): number {
    return (this.entries.get(key)?.until ?? -Infinity) - this.clock.now();
  }

  set(key: string, value: Value, duration: number): void {
    const now = this.clock.now();
    this.entries.set(key, { value, until: now + duration });
    if (this.entries.size < this.sweepAt) return;
    for (const [each, { until }] of this.entries) if (until <= now) this.entries.delete(each);
    this.sweepAt = Math.max(1000, 2 * this.entries.size);
  }

  delete(key: string): void {
    this.entries.delete(key);
  }
}
