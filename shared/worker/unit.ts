import type { BatchStack } from '../core/batch-stack.ts';
import type { Clock } from '../core/clock.ts';
import type { Context, Logger } from '../core/context.ts';
import { formatDuration } from '../core/duration.ts';
import { DroverError } from '../core/errors.ts';
import type { Exchange } from '../core/exchange.ts';
import { EMPTY, type Message } from '../core/message.ts';
import type { Settings } from '../core/settings.ts';
import type { Caller, Work } from '../core/work.ts';

/** What all the units of one stage share. */
export interface StageScope extends Pick<Context, 'log' | 'settings' | 'use'> {
  readonly clock: Clock;
}

/** One run of one unit of work. What most runs never ask for, the logger and the signal, is made on demand. */
export class Unit implements Exchange {
  message: Message;
  step = 'from';
  path = '';
  batches: BatchStack;
  caller: Caller | undefined;
  ended: Exchange['ended'];
  encoded: Exchange['encoded'];
  readonly context: Context;
  readonly timeout: number;
  readonly startedAt = performance.now();
  /** Its place among the runner's units. */
  slot = -1;
  private firstBody: unknown;
  private givenUp: Error | undefined;
  private controller: AbortController | undefined;
  private stopWaiting: ((reason: Error) => void) | undefined;

  constructor(
    readonly work: Work,
    private readonly scope: StageScope,
  ) {
    this.message = {
      id: work.id,
      body: undefined,
      headers: work.headers,
      properties: work.properties ?? EMPTY,
    };
    this.batches = work.batches;
    this.caller = work.caller;
    this.timeout = work.timeout;
    this.context = new UnitContext(this, scope);
  }

  get live(): boolean {
    return this.givenUp === undefined;
  }

  get original(): Exchange['original'] {
    return this.message.body === this.firstBody ? this.work.original : undefined;
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.givenUp) this.controller.abort(this.givenUp);
    return this.controller.signal;
  }

  assertLive(): void {
    if (this.givenUp) throw this.givenUp;
  }

  begin(body: unknown): void {
    const { id, contentType } = this.work;
    const { headers, properties } = this.message;
    this.message = { id, body, headers, properties };
    this.firstBody = body;
    if (contentType && body instanceof Uint8Array) this.encoded = { body, contentType };
  }

  /** A callback that ignores the signal runs on, but nobody waits for it, and no step runs after it. */
  giveUp(reason: Error): void {
    this.givenUp ??= reason;
    this.controller?.abort(reason);
    this.stopWaiting?.(reason);
  }

  /** Waits for the route, or until the unit is given up: by its timeout, its caller's deadline or a lost lease. */
  watch(running: PromiseLike<void>): Promise<void> {
    const { clock } = this.scope;
    const { revoked, caller, timeout } = this.work;
    const deadline = caller?.address.deadline;
    const limit = deadline === undefined ? timeout : Math.max(0, Math.min(timeout, deadline - clock.now()));

    return new Promise((resolve, reject) => {
      const cancelTimer = clock.after(limit, () => {
        this.giveUp(
          new DroverError('DROVER_TIMEOUT', `The route did not finish within ${formatDuration(limit)}`),
        );
      });
      const fail = (this.stopWaiting = (reason: Error): void => {
        cancelTimer();
        reject(reason);
      });
      revoked?.addEventListener('abort', () => this.giveUp(revoked.reason as Error));
      running.then(() => {
        cancelTimer();
        resolve();
      }, fail);
    });
  }
}

class UnitContext implements Context {
  #log: Logger | undefined;
  readonly #unit: Unit;
  readonly #scope: StageScope;

  constructor(unit: Unit, scope: StageScope) {
    this.#unit = unit;
    this.#scope = scope;
  }

  get log(): Logger {
    return (this.#log ??= this.#scope.log.child({ messageId: this.#unit.message.id }));
  }

  get signal(): AbortSignal {
    return this.#unit.signal;
  }

  get settings(): Settings {
    return this.#scope.settings;
  }

  get use(): Context['use'] {
    return this.#scope.use;
  }
}
