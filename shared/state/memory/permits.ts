import type { Clock } from '../../core/clock.ts';
import type { PermitRequest, Permits } from '../coordination.ts';
import { Expiring } from './expiring.ts';

export class MemoryPermits implements Permits {
  /** For each key, when each of its permits stops counting. */
  private readonly keys: Expiring<Map<string, number>>;
  private readonly turns: Expiring<string>;

  constructor(private readonly clock: Clock) {
    this.keys = new Expiring(clock);
    this.turns = new Expiring(clock);
  }

  async take({ key, limit, wanted, token, duration, starved, turn }: PermitRequest) {
    const now = this.clock.now();
    const permits = this.keys.get(key) ?? new Map<string, number>();
    for (const [name, until] of permits) if (until <= now) permits.delete(name);
    let granted = 0;
    while (granted < wanted && permits.has(`${token}:${granted + 1}`)) granted++;

    if (granted === 0 && (this.turns.get(key) ?? starved) === starved) {
      granted = Math.max(0, Math.min(wanted, limit - permits.size));
      if (granted > 0) this.turns.delete(key);
      else if (starved) this.turns.set(key, starved, turn);
      const names = Array.from({ length: granted }, (_, index) => `${token}:${index + 1}`);
      await this.hold(key, names, duration);
    }
    const ends = [...(this.keys.get(key)?.values() ?? [])];
    const first = ends.reduce((least, until) => Math.min(least, until), Infinity);
    return { granted, wait: ends.length < limit ? 0 : first - now };
  }

  hold(key: string, names: readonly string[], duration: number): Promise<void> {
    const permits = this.keys.get(key) ?? new Map<string, number>();
    for (const name of names) permits.set(name, this.clock.now() + duration);
    this.keys.set(key, permits, Math.max(duration, this.keys.timeLeft(key)));
    return Promise.resolve();
  }
}
