import type { Clock } from '../../core/clock.ts';

/** Tells which things have stopped changing. It uses only this process's clock, so skew between machines is harmless. */
export class Stillness {
  private seen = new Map<string, { state: unknown; since: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly period: number,
  ) {}

  /** Takes every thing that exists now, with its state. Returns those whose state is at least `period` old. */
  observe(states: Iterable<readonly [name: string, state: unknown]>): Set<string> {
    const now = this.clock.now();
    const before = this.seen;
    this.seen = new Map();
    const still = new Set<string>();
    for (const [name, state] of states) {
      const last = before.get(name);
      const since = last && last.state === state ? last.since : now;
      this.seen.set(name, { state, since });
      if (now - since >= this.period) still.add(name);
    }
    return still;
  }
}
