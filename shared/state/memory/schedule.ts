import type { Clock } from '../../core/clock.ts';
import type { Schedule, Tick, TickLease } from '../coordination.ts';

interface State extends Omit<Tick, 'claimedAt'> {
  /** When it may next be claimed. */
  readonly dueAt: number;
  readonly token?: string | undefined;
}

export class MemorySchedule implements Schedule {
  private state: State | undefined;
  private forgetAt = 0;

  constructor(private readonly clock: Clock) {}

  claim(lease: TickLease, first: number): Promise<Tick | number> {
    const now = this.clock.now();
    const known = this.forgetAt > now ? this.state : undefined;
    let state = known ?? { at: first, dueAt: first, count: 1, attempt: 1, crashes: 0 };
    if (state.token !== lease.token && state.dueAt <= now) {
      const crashes = state.crashes + (state.token ? 1 : 0);
      state = { ...state, crashes, token: lease.token, dueAt: now + lease.lease };
    }
    this.keep(state, lease);
    const { token, dueAt, ...tick } = state;
    return Promise.resolve(token === lease.token ? { ...tick, claimedAt: now } : dueAt - now);
  }

  renew(lease: TickLease): Promise<boolean> {
    return this.change(lease, () => ({ token: lease.token, dueAt: this.clock.now() + lease.lease }));
  }

  async finish(lease: TickLease, at = Infinity): Promise<void> {
    await this.change(lease, ({ count }) => ({ at, dueAt: at, count: count + 1, attempt: 1, crashes: 0 }));
  }

  async postpone(lease: TickLease, delay: number, attempt: number): Promise<void> {
    await this.change(lease, () => ({ attempt, dueAt: this.clock.now() + delay }));
  }

  private change(lease: TickLease, changes: (state: State) => Partial<State>): Promise<boolean> {
    const { state } = this;
    const held = state?.token === lease.token;
    if (held) this.keep({ ...state, token: undefined, ...changes(state) }, lease);
    return Promise.resolve(held);
  }

  private keep(state: State, { grace }: TickLease): void {
    this.state = state;
    this.forgetAt = Math.max(state.dueAt < Infinity ? state.dueAt : 0, this.clock.now()) + grace;
  }
}
