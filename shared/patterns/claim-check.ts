import { z } from 'zod';
import { ConfigError, invalid, Reject } from '../core/errors.ts';
import { contentTypeOf, type Processor } from '../core/exchange.ts';
import type { Content } from '../core/format.ts';
import { withBody } from '../core/message.ts';
import { durationOption, parseOptions } from '../core/options.ts';
import { pack, unpack } from '../core/packing.ts';
import type { Step } from '../core/steps.ts';
import { asBuffer, isAsyncIterable } from '../core/values.ts';
import { chunksOf } from '../formats/content.ts';
import { storeBody, type StoredBody, storedChunks } from '../state/bodies.ts';
import type { Pattern, Toolkit } from './pattern.ts';

/** Stands for a body that waits in Redis. It is plain JSON. */
export interface Ticket<Body = unknown> {
  readonly claim: string;
  readonly bytes: number;
  /** Never present: it only carries the type. */
  readonly types?: { body: Body };
}

const storeOptions = z.object({
  /** How long a body waits to be fetched. Make it outlast backlogs, and dead letters that you may send back. */
  keep: durationOption().default(30 * 86_400_000),
});

const fetchOptions = z.object({
  /** How long it stays after the unit that fetched it has succeeded, for repeats and other readers. */
  remember: durationOption().default(86_400_000),
});

export type StoreOptions = z.input<typeof storeOptions>;
export type FetchOptions = z.input<typeof fetchOptions>;

/** A stored format, as JSON. */
interface Label {
  readonly kind: 'value' | 'bytes' | 'stream';
  readonly chunks: number;
  readonly bytes: number;
  readonly contentType?: string | undefined;
}

export const claimCheck: Pattern<'claimCheck'> = (step, next, tools) => {
  if (step.operation === 'store') return checkIn(step, next, tools);
  if (step.operation === 'fetch') return checkOut(step, next, tools);
  throw new ConfigError("claimCheck takes 'store' or 'fetch'");
};

async function checkIn(
  { id, options }: Step<'claimCheck'>,
  next: Processor,
  tools: Toolkit,
): Promise<Processor> {
  const { keep } = parseOptions(storeOptions, options, 'claimCheck', tools.settings);
  const store = await tools.store();

  return async (exchange) => {
    exchange.step = id;
    const { message } = exchange;
    const contentType = contentTypeOf(exchange);
    const { body } = message;
    const claim = tools.outputId(exchange);
    const kind = body instanceof Uint8Array ? 'bytes' : isAsyncIterable(body) ? 'stream' : 'value';
    async function* pieces(): AsyncGenerator<Uint8Array> {
      for await (const piece of chunksOf(kind === 'value' ? Buffer.from(pack(body)) : (body as Content))) {
        exchange.assertLive();
        yield piece;
      }
    }
    const labelFor = (chunks: number, bytes: number) =>
      JSON.stringify({ kind, chunks, bytes, contentType } satisfies Label);
    const label = await storeBody(store.body(claim), pieces(), labelFor, keep);
    exchange.assertLive();
    exchange.message = withBody(message, {
      claim,
      bytes: (JSON.parse(label) as Label).bytes,
    } satisfies Ticket);
    return next(exchange);
  };
}

const gone = (claim: string): Reject =>
  new Reject(
    `The body for the claim ${claim} is not in the store. It may have waited for longer than 'keep'`,
    {
      code: 'DROVER_CLAIM_LOST',
    },
  );

async function checkOut(
  { id, options }: Step<'claimCheck'>,
  next: Processor,
  tools: Toolkit,
): Promise<Processor> {
  const { remember } = parseOptions(fetchOptions, options, 'claimCheck', tools.settings);
  const store = await tools.store();

  return async (exchange) => {
    exchange.step = id;
    const claim: unknown = (exchange.message.body as Partial<Ticket> | null | undefined)?.claim;
    if (typeof claim !== 'string' || !/^[0-9a-f]{32}$/.test(claim))
      throw invalid("The body is not a ticket from claimCheck('store')");
    const stored = store.body(claim);
    const label = await stored.label();
    if (!label) throw gone(claim);
    const { contentType, ...shape } = JSON.parse(label) as Label;
    const body = await bodyOf(stored, claim, shape);

    exchange.assertLive();
    exchange.onEnd(async (failure) => failure ?? stored.release(remember));
    exchange.message = withBody(exchange.message, body);
    if (contentType) exchange.encoded = { body, contentType };
    return next(exchange);
  };
}

/** A stream comes back as one, which is read from the store each time that it is iterated. */
async function bodyOf(stored: StoredBody, claim: string, { kind, chunks }: Label): Promise<unknown> {
  const read = () => storedChunks(stored, chunks, () => gone(claim));
  if (kind === 'stream') return { [Symbol.asyncIterator]: read };
  const all: Buffer[] = [];
  for await (const chunk of read()) all.push(asBuffer(chunk));
  return kind === 'bytes' ? Buffer.concat(all) : unpack(Buffer.concat(all).toString());
}
