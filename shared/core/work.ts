import type { BatchStack } from './batch-stack.ts';
import type { Context } from './context.ts';
import type { Original, Output, ReplyAddress } from './endpoint.ts';
import { codeOf, messageOf } from './errors.ts';
import type { MaybePromise } from './maybe-async.ts';
import type { Headers } from './message.ts';
import type { Settings } from './settings.ts';

/** For one queue message or part. It is under RabbitMQ's own limit of 30 minutes. */
export const DEFAULT_TIMEOUT = 15 * 60_000;

/** Why a unit of work was given up. */
export interface Failure {
  readonly stage: string;
  readonly step: string;
  readonly error: string;
  readonly code: string;
  readonly attempts: number;
}

/** What is kept of an error, with no secret in it. */
export function failureOf(
  error: unknown,
  { stage, step, attempts }: Pick<Failure, 'stage' | 'step' | 'attempts'>,
  settings: Settings,
): Failure {
  const masked = (value: unknown): string => messageOf(value, (text) => settings.mask(text));
  return { stage, step, error: masked(error), code: masked(codeOf(error) ?? 'ERROR'), attempts };
}

/** Whoever waits for the result of a request. */
export interface Caller {
  /** Absent for a caller in this process. */
  readonly address?: ReplyAddress;
  /** It waits only to hear that the route has succeeded. */
  readonly ignoresResult?: boolean;
  /** It comes back for the result, so the work is retried and kept as any message is. */
  readonly patient?: boolean;
  answer(output: Output): MaybePromise<void>;
  /** Says that the request was taken, and that there is no result. */
  answerNothing(id: string): MaybePromise<void>;
  /** `reason` is the error as text that may leave the process. */
  answerError(id: string, error: unknown, reason: string): Promise<void>;
}

/** Someone waits for the outcome now, and decides what follows a failure. */
export const isWaiting = (caller: Caller | undefined): boolean => caller !== undefined && !caller.patient;

/**
 * One unit of work: a queue message, a file, a part or a group's emission. Its source says how each
 * ending is made durable; only the worker decides which ending it gets.
 */
export interface Work {
  readonly kind: 'message' | 'part' | 'emission';
  readonly id: string;
  readonly headers: Headers;
  readonly properties?: Readonly<Record<string, unknown>>;
  readonly batches: BatchStack;
  /** From 1. */
  readonly attempt: number;
  /** Set when it is run alone: how many processes have died holding it. */
  readonly crashes?: number | undefined;
  readonly caller?: Caller | undefined;
  readonly timeout: number;
  /** When it became ready in its queue, in milliseconds since 1970, if that is known. */
  readonly queuedAt?: number | undefined;
  /** When it stops being worth a run, in milliseconds since 1970. */
  readonly expiresAt?: number | undefined;
  /** Its source could not keep it out, but the route did not ask for it. */
  readonly unwanted?: boolean;
  /** How many subroutine calls it is inside. */
  readonly depth?: number | undefined;
  /** Another will come, as with a timer's tick. So it is retried only by a stated policy. */
  readonly recurring?: boolean;
  /** Where an operator finds it if it is given up. */
  readonly keptIn: string;
  /** Set when the body is bytes whose type is known. */
  readonly contentType?: string | undefined;
  /** Set when it came as bytes, which are then sent on for as long as its body is untouched. */
  readonly original?: Original | undefined;
  /** Aborts when the work must stop, because another replica has it now. */
  readonly revoked?: AbortSignal | undefined;
  /** True once the source has taken it back, so that settling it here would do nothing. */
  readonly lost: boolean;

  /** It may settle the id too, where that is computed from the body. */
  body(context: Context): unknown;
  /** Of a group: the headers of its first parts, for a trace to link to. */
  readonly partHeaders?: ((most: number) => Promise<Headers[]>) | undefined;
  /** All that it caused is durable: let it go. */
  complete(): MaybePromise<void>;
  /** Offer it again after the delay, as the given attempt. */
  postpone(delay: number, attempt: number): Promise<void>;
  /** Keep it for an operator. `announce` must be awaited before the work is let go. */
  bury(failure: Failure, announce: () => Promise<void>): Promise<void>;
  /** The process is stopping: hand it back as it came. */
  release(): MaybePromise<void>;
}

/** Resolves when the work is settled, whichever way. */
export type RunWork = (work: Work) => MaybePromise<void>;

/** A stage's door, as a source sees it. */
export interface Intake {
  readonly run: RunWork;
  /** True while a task that runs alone keeps all other work out. */
  isShut(): boolean;
  /** Runs the task while the stage does nothing else, so that a crash has one suspect. */
  alone(task: (run: RunWork) => Promise<void>): Promise<void>;
}

export interface Source {
  /** Goes into the ids of outputs, so it must be the same on every replica. */
  readonly name: string;
  /** How many of its units may run at once. */
  readonly concurrency: number;
  /** How long one of its units may run, if that is an option. */
  readonly timeout?: number;
  /** The queue that keeps its dead letters, if it has one. */
  readonly deadQueue?: string;
  readonly ready: boolean;
  /** For one that serves HTTP: where it can be called. */
  url?(): Promise<string>;
  /** Resolves once work can arrive. */
  start(intake: Intake): MaybePromise<void>;
  /** Takes no more, and resolves when all that it took is settled. */
  stop(): Promise<void>;
}

/** An endpoint that gives one message when it is asked. */
export interface Lender {
  /** False if nothing waits there. Otherwise `use` is called, and must settle the work before it resolves. */
  lend(use: RunWork): Promise<boolean>;
}

/** Where messages wait that have no queue of their own, so that each is retried or kept alone: a split's parts, for one. */
export interface SideQueue {
  /** Offers the messages again when their delay is over. */
  readonly source: Source;
  readonly deadQueue: string;
  /** With no delay, it is offered at once. */
  postpone(message: Output, delay: number, attempt: number): Promise<void>;
  /** Holds it for any time. The queue must have been opened for delays. */
  delay(message: Output, delay: number): Promise<void>;
  bury(message: Output, failure: Failure): Promise<void>;
}

export interface SideQueueOptions {
  readonly step: string;
  /** The default of each is that of the route's source. */
  readonly concurrency?: number | undefined;
  readonly timeout?: number | undefined;
  readonly kind: 'message' | 'part';
  readonly delays?: boolean;
}

/** The same work, with some of what it shows replaced. */
export function overlaid(work: Work, overlay: Partial<Work>): Work {
  return new Proxy(work, {
    get(_, name: keyof Work) {
      const value: unknown = Reflect.get(name in overlay ? overlay : work, name);
      return typeof value === 'function' ? (value as () => unknown).bind(work) : value;
    },
  });
}
