// The fleet that wrote the samples. Its names, steps and their order are a part of them, and must not change.
import { type Context, fleet, Reject, route } from 'drover';

/** While the samples are written, a message's `fate` befalls it. */
function meet(fate: unknown, { settings }: Context): void {
  if (settings.get('broken', 'no') === 'no') return;
  if (fate === 'retrying') throw new Error('Not yet');
  if (fate === 'dead') throw new Reject('Not now');
}

const RETRY = { attempts: 9, delay: '4s', backoff: 1 } as const;

const work = route('work')
  .from('queue:in')
  .retry(RETRY)
  .tap(({ headers }, context) => meet(headers.fate, context))
  .to('queue:out');

const tally = route('tally')
  .from<{ user: string; n: number }>('queue:events')
  .map(({ body }) => ({ ...body, big: 10n ** 20n, at: new Date(body.n) }))
  .aggregate({ by: ({ body }) => body.user, size: 3, as: 'messages' })
  .tap(({ headers }, context) => meet(headers.drover_group_key, context))
  .map(({ body: members }) => members.map(({ id, body }) => `${id} ${body.big + 1n} ${body.at.getTime()}`))
  .to('queue:out');

const split = route('split')
  .from<string[]>('queue:orders')
  .retry(RETRY)
  .split(({ body }) => body, { batch: 'orders' })
  .tap(({ body }, context) => body === 'retrying in the split' && meet('retrying', context))
  .to('queue:parts');

const join = route('join')
  .from<string>('queue:parts')
  .retry(RETRY)
  .tap(({ body }, context) => meet(body, context))
  .filter(({ body }) => body !== 'filtered')
  .gather('orders')
  .map(({ body }) => ({
    ...body,
    parts: body.parts.map((part) => part.body),
    failed: body.failed.map(({ error }) => error),
  }))
  .to('queue:out');

const order = route('order')
  .from<number>('queue:turns')
  .resequence({ position: ({ body }) => body, first: 1, gap: '36500d' })
  .map(({ body }) => `turn ${body}`)
  .to('queue:out');

export default fleet({ name: 'stored', routes: [work, tally, split, join, order] });
