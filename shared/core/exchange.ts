import type { BatchStack } from './batch-stack.ts';
import type { Context } from './context.ts';
import type { MaybePromise } from './maybe-async.ts';
import type { Original, Output, ReplyAddress } from './endpoint.ts';
import type { Message } from './message.ts';
import type { Caller } from './work.ts';

/** The engine's state for one unit of work as it passes through the steps. Users never see it. */
export interface Exchange {
  /** The bytes that the body was read from, while no step has replaced it. */
  readonly original: Original | undefined;
  message: Message;
  /** The step that is running. */
  step: string;
  /** The branches taken so far. It goes into the ids of outputs. */
  path: string;
  /** The batches that it still owes a part to. Emptied by the step that hands the part on. */
  batches: BatchStack;
  /** Who is still owed an answer. */
  caller: Caller | undefined;
  /** Set by a step that ends the route early, with no result. */
  ended: 'filtered' | 'absorbed' | undefined;
  /** The content type of `body`, which holds as long as that is still the message's body. */
  encoded: { readonly body: unknown; readonly contentType: string } | undefined;
  readonly context: Context;
  readonly timeout: number;
  /** False once the unit has been given up: it timed out, lost its lease, or was stopped. */
  readonly live: boolean;
  /** Throws if it is not live. A step calls it after a wait, so that a unit that was given up causes nothing more. */
  assertLive(): void;
}

/** A step and all that follows it. It returns a promise only if something had to wait. */
export type Processor = (exchange: Exchange) => MaybePromise<void>;

/** The message as it leaves, with what is known of its body's bytes. */
export function outputOf(
  exchange: Exchange,
  id: string,
  batches?: BatchStack,
  replyAddress?: ReplyAddress,
): Output {
  const { message, encoded, original } = exchange;
  const contentType = encoded?.body === message.body ? encoded?.contentType : undefined;
  return { id, message, contentType, original, batches, replyAddress };
}
