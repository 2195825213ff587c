import { z } from 'zod';
import { adviceFor } from '../core/error-codes.ts';
import { isInterruption, Reject } from '../core/errors.ts';
import type { Exchange } from '../core/exchange.ts';
import { mixedId } from '../core/ids.ts';
import { deferred } from '../core/maybe-async.ts';
import { EMPTY, type Message, withBody } from '../core/message.ts';
import { durationOption, parseOptions } from '../core/options.ts';
import { mergeHeaders } from '../core/trace-context.ts';
import { failureOf, type Work } from '../core/work.ts';
import { Fork } from './blocks/fork.ts';
import { type Pattern, pause } from './pattern.ts';

const pollOptions = z.object({
  /** How long to wait for a message. With 0, it looks once. */
  timeout: durationOption(0).default(5000),
});

export type PollOptions = z.input<typeof pollOptions>;

const LOOK_EVERY = 200;

/** The message that is taken is let go only with the unit that took it, and goes back if that fails. */
export const pollEnrich: Pattern<'pollEnrich'> = async ({ id, source, merge, options }, next, tools) => {
  const { stage, clock, settings } = tools;
  const { timeout } = parseOptions(pollOptions, options, 'pollEnrich', settings);
  const lender = await tools.lender(source);

  function bury(work: Work, error: unknown): Promise<void> {
    const failure = failureOf(error, { stage, step: id, attempts: work.attempt }, settings);
    const fields = {
      messageId: work.id,
      step: id,
      code: failure.code,
      keptIn: work.keptIn,
      advice: adviceFor(failure.code),
    };
    tools.log.warn(fields, `Given up: ${failure.error}`);
    return work.bury(failure, () => Promise.resolve());
  }

  /** A failure counts against it too, since it may be the cause. */
  async function settle(work: Work, failure: { error: unknown } | undefined): Promise<void> {
    if (work.lost) return;
    if (!failure) await work.complete();
    else if (isInterruption(failure.error)) await work.postpone(0, work.attempt);
    else if (work.attempt < tools.attempts) await work.postpone(0, work.attempt + 1);
    else await bury(work, failure.error);
  }

  async function borrow(exchange: Exchange): Promise<Message | 'unusable' | undefined> {
    const lent = deferred<Work>();
    const returned = deferred();
    const found = await lender.lend((work) => (lent.resolve(work), returned.promise));
    if (!found) return undefined;
    const work = await lent.promise;
    let settled = false;
    const giveBack = async (how: () => unknown): Promise<void> => {
      if (!settled) await how();
      settled = true;
      returned.resolve();
    };
    exchange.onEnd((failure) => giveBack(() => settle(work, failure)));

    if (work.unwanted || (work.expiresAt ?? Infinity) <= clock.now()) await giveBack(() => work.complete());
    else {
      try {
        const body = await work.body(exchange.context);
        return { id: work.id, body, headers: work.headers, properties: EMPTY };
      } catch (error) {
        if (!(error instanceof Reject)) throw error;
        await giveBack(() => bury(work, error));
      }
    }
    return 'unusable';
  }

  async function poll(exchange: Exchange): Promise<Message | undefined> {
    for (const deadline = clock.now() + timeout; ;) {
      const found = await borrow(exchange);
      exchange.assertLive();
      if (found === 'unusable') continue;
      if (found || clock.now() >= deadline) return found;
      await pause(exchange, Math.min(LOOK_EVERY, deadline - clock.now()), tools);
    }
  }

  async function enrich(exchange: Exchange): Promise<void> {
    const { message, context } = exchange;
    const found = await poll(exchange);
    const body = merge ? await merge(message, found, context) : found?.body;
    exchange.assertLive();
    const taker = found ? mixedId(message.id, found.id) : message.id;
    const headers = merge || !found ? message.headers : mergeHeaders(message.headers, found.headers);
    exchange.message = { ...withBody(message, body), id: taker, headers };
  }

  return async (exchange) => {
    exchange.step = id;
    // As a block, so that a merge which fails gives the message back, even if the route goes on.
    await new Fork(exchange).runInPlace(enrich);
    return next(exchange);
  };
};
