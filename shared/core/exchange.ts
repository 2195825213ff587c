import type { BatchStack } from './batch-stack.ts';
import type { Context } from './context.ts';
import type { EndHook } from './end-hooks.ts';
import type { Answer, Original, Output, ReplyAddress } from './endpoint.ts';
import type { MaybePromise } from './maybe-async.ts';
import type { Message } from './message.ts';
import type { Transaction } from './transaction.ts';
import type { Caller, Work } from './work.ts';

/** What all the branches of one unit of work share. */
export interface UnitOfWork {
  readonly work: Work;
  readonly id: string;
  /** The message as it came. Undefined if its body could not be read. */
  readonly input: Message | undefined;
  /** Its caller has the result, whatever becomes of it now. */
  readonly answered: boolean;
  /** From 1. */
  readonly attempt: number;
  readonly timeout: number;
  /** The outermost unit of a chain of subroutine calls. */
  readonly root: Exchange['unit'];
  readonly call: Calling | undefined;
  /** Repeats an effect through an outage, for as long as the unit is this process's to settle. */
  persist(effect: () => unknown): Promise<void>;
  /** Marks a wait for the clock or for other units, in which this one is not at work. */
  idleUntil<T>(event: Promise<T>): Promise<T>;
  /** Marks work beside the route. The unit is idle only while that waits too. */
  beside<T>(task: Promise<T>): Promise<T>;
}

/** What can be given up: it timed out, lost its lease, or was stopped. */
export interface Life {
  readonly context: Context;
  readonly live: boolean;
  /** Throws if it is not live. A step calls it after a wait, so that what was given up causes nothing more. */
  assertLive(): void;
  giveUp(reason: Error): void;
  /**
   * The hook hears of a failure as soon as this fails, and of a success only once all that the outermost unit caused is
   * durable. The result withdraws it.
   */
  onEnd(hook: EndHook): () => void;
}

/** Of a subroutine's call. Its caller still holds the message, and answers for its failure. */
export interface Calling {
  /** Absent when the caller is outside any route. */
  readonly from: Exchange | undefined;
  /** Passes its error back as it is, also after it has answered. */
  fail(error: unknown): void;
}

/** The engine's state for a unit of work, or one branch of it, as it passes through the steps. Users never see it. */
export interface Exchange extends Life {
  readonly unit: UnitOfWork & Life;
  /** How many subroutine calls it is inside. */
  readonly depth: number;
  /** The bytes that the body was read from, while no step has replaced it. */
  readonly original: Original | undefined;
  /** Of the `transaction` block that it is inside. */
  readonly transaction: Transaction | undefined;
  message: Message;
  /** The step that is running. */
  step: string;
  /** The branches taken so far. It goes into the ids of outputs. */
  path: string;
  /** The batches that it still owes a part to. Emptied by the step that hands the part on. */
  batches: BatchStack;
  /** Who is still owed an answer. */
  caller: Caller | undefined;
  /** Set by a step that ends the route early. Only one that is `stopped` still has a result. */
  ended: 'filtered' | 'absorbed' | 'stopped' | undefined;
  /** The content type of `body`, which holds as long as that is still the message's body. */
  encoded: { readonly body: unknown; readonly contentType: string } | undefined;
  /** Work that goes on beside the route. The unit is let go only after it, and fails if it fails. */
  hold(step: string, task: Promise<unknown>): void;
}

/** A step and all that follows it. It returns a promise only if something had to wait. */
export type Processor = (exchange: Exchange) => MaybePromise<void>;

/** An endpoint that is open for sending. `from` is absent when the sender is outside any route. */
export interface Target {
  /** Resolves once the message is durable there. After a rejection it may have arrived all the same. */
  send(output: Output, context: Context, from?: Exchange): Promise<unknown>;
  request(output: Output, context: Context, from?: Exchange): Promise<Answer>;
  close?(): Promise<unknown>;
}

export const contentTypeOf = ({ encoded, message }: Exchange): string | undefined =>
  encoded?.body === message.body ? encoded?.contentType : undefined;

/** The message as it leaves, with what is known of its body's bytes. */
export function outputOf(
  exchange: Exchange,
  id: string,
  batches?: BatchStack,
  replyAddress?: ReplyAddress,
): Output {
  const { message, original } = exchange;
  return { id, message, contentType: contentTypeOf(exchange), original, batches, replyAddress };
}
