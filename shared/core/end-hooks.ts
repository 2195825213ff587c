import { ignore } from './errors.ts';

/** Undefined is a success. `final`: the unit will not run again. */
export type Ending = { readonly error: unknown; readonly final?: boolean } | undefined;

/** Told how its block or unit of work ended, before that is let go. It is called again if it meets an outage. */
export type EndHook = (failure: Ending) => unknown;

/** What a hook is told if it comes after a success. Only what was given up, and has run on, comes so late. */
export const TOO_LATE: Ending = { error: new Error('Its unit of work has ended') };

/** The hooks of one block or unit. Each is called once. */
export class EndHooks {
  private readonly hooks = new Set<EndHook>();
  private forLatecomers: Ending;

  private leaveOwner: (() => void) | undefined;

  /** `persist` repeats a call through an outage. While there are hooks, they also end with their `owner`. */
  constructor(
    private readonly persist: (call: () => unknown) => Promise<void>,
    private readonly owner?: { onEnd(hook: EndHook): () => void },
  ) {}

  get size(): number {
    return this.hooks.size;
  }

  /** The result withdraws the hook. */
  add(hook: EndHook): () => void {
    const { forLatecomers } = this;
    if (forLatecomers) this.persist(() => hook(forLatecomers)).catch(ignore);
    else this.hooks.add(hook);
    if (this.size > 0) this.leaveOwner ??= this.owner?.onEnd((failure) => this.end(failure));
    return () => this.withdraw(hook);
  }

  /** If a hook cannot take a success, it and the rest are left to be told of the failure. */
  async end(failure: Ending): Promise<void> {
    if (failure) return this.fail(failure);
    for (const hook of this.hooks) {
      await this.persist(() => hook(undefined));
      this.withdraw(hook);
    }
    this.forLatecomers ??= TOO_LATE;
  }

  /** It takes all the hooks at once, so that none can hear of an owner's success meanwhile. */
  private async fail(failure: Ending): Promise<void> {
    this.forLatecomers ??= failure;
    const hooks = [...this.hooks];
    for (const hook of hooks) this.withdraw(hook);
    const told = await Promise.allSettled(hooks.map((hook) => this.persist(() => hook(failure))));
    for (const result of told) if (result.status === 'rejected') throw result.reason;
  }

  private withdraw(hook: EndHook): void {
    this.hooks.delete(hook);
    if (this.size > 0) return;
    this.leaveOwner?.();
    this.leaveOwner = undefined;
  }
}
