import type { Context, Logger } from './context.ts';
import type { EndHook } from './end-hooks.ts';
import type { Life } from './exchange.ts';
import type { Settings } from './settings.ts';

/** What a context has from its stage. */
export type Surroundings = Omit<Context, 'signal'>;

/** Something that can be given up. What most runs never ask for, the signal and the logger, is made on demand. */
export abstract class Lifeline implements Life {
  readonly context: Context;
  private givenUp: Error | undefined;
  private controller: AbortController | undefined;
  private stopWaiting: ((reason: Error) => void) | undefined;

  /** It is given up with its `outer`, and may be on its own. */
  constructor(
    surroundings: Surroundings,
    private readonly outer?: Life,
  ) {
    this.context = new LifeContext(this, surroundings);
  }

  get live(): boolean {
    return this.givenUp === undefined && (this.outer?.live ?? true);
  }

  assertLive(): void {
    this.outer?.assertLive();
    if (this.givenUp) throw this.givenUp;
  }

  /** A callback that ignores the signal runs on, but nobody waits for it, and no step runs after it. */
  giveUp(reason: Error): void {
    this.givenUp ??= reason;
    this.controller?.abort(reason);
    this.stopWaiting?.(reason);
  }

  /** Waits for the work, or until this is given up. `onEnd` is called either way. One wait at a time. */
  until(work: PromiseLike<unknown>, onEnd?: () => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const fail = (this.stopWaiting = (reason: Error): void => {
        onEnd?.();
        reject(reason);
      });
      work.then(() => {
        onEnd?.();
        resolve();
      }, fail);
      if (this.givenUp) fail(this.givenUp);
    });
  }

  makeSignal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.givenUp) this.controller.abort(this.givenUp);
    const { signal } = this.controller;
    return this.outer ? AbortSignal.any([signal, this.outer.context.signal]) : signal;
  }

  abstract onEnd(hook: EndHook): () => void;

  abstract makeLog(outer: Logger): Logger;
}

class LifeContext implements Context {
  #log: Logger | undefined;
  #signal: AbortSignal | undefined;
  readonly #owner: Lifeline;
  readonly #surroundings: Surroundings;

  constructor(owner: Lifeline, surroundings: Surroundings) {
    this.#owner = owner;
    this.#surroundings = surroundings;
  }

  get log(): Logger {
    return (this.#log ??= this.#owner.makeLog(this.#surroundings.log));
  }

  get signal(): AbortSignal {
    return (this.#signal ??= this.#owner.makeSignal());
  }

  get settings(): Settings {
    return this.#surroundings.settings;
  }

  get stage(): string {
    return this.#surroundings.stage;
  }

  get now(): Context['now'] {
    return this.#surroundings.now;
  }

  get use(): Context['use'] {
    return this.#surroundings.use;
  }
}
