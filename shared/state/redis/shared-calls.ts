export type ScriptArgument = string | number | Buffer;

// Small enough that no call holds Redis for more than a few milliseconds.
const MOST_CALLS = 64;
const MOST_CHARACTERS = 256 * 1024;

interface Caller {
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

/** Makes one call of those that a script gets in one tick, in their order. It adds no wait. */
export class SharedCalls {
  private callers: Caller[] = [];
  private args: ScriptArgument[] = [];
  private size = 0;

  /** `run` takes the number of calls and then all their arguments, and gives a reply for each. */
  constructor(private readonly run: (args: ScriptArgument[]) => Promise<unknown[]>) {}

  call(args: ScriptArgument[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.callers.push({ resolve, reject }) === 1) process.nextTick(this.flush);
      for (const arg of args) {
        this.args.push(arg);
        if (typeof arg !== 'number') this.size += arg.length;
      }
      if (this.callers.length === MOST_CALLS || this.size >= MOST_CHARACTERS) this.flush();
    });
  }

  private readonly flush = (): void => {
    const { callers, args } = this;
    if (callers.length === 0) return;
    [this.callers, this.args, this.size] = [[], [], 0];
    this.run([callers.length, ...args]).then(
      (replies) => callers.forEach((caller, at) => caller.resolve(replies[at])),
      (error: unknown) => callers.forEach((caller) => caller.reject(error)),
    );
  };
}
