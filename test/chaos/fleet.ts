// The fleet that the faults are aimed at. Each input says what is to become of it.
import { setTimeout as pause } from 'node:timers/promises';
import { fleet, onError, Reject, route, Timeout } from 'drover';
import type { Input, Piece } from './workload.ts';

class Flaky extends Error {}

/** So an attempt that an outage uses up shows as a message that is wrongly dead. */
const ONCE = { attempts: 1, delay: 200 };
const KEEPING = { lease: '{{lease:10s}}', remember: '{{remember:1d}}' } as const;

/** It takes a while, so that every fault finds work in flight. */
async function work({ body }: { body: Input | Piece }): Promise<void> {
  await pause(10 + Math.random() * 40);
  if (body.fate === 'rejected') throw new Reject('It asks to be rejected');
  if (body.fate === 'flaky' && Math.random() < 0.4) throw new Flaky('It fails now and then');
}

const now = () => Date.now();

const sort = route('sort')
  .from<Input>('queue:in')
  .retry(ONCE)
  .map(({ body }) => ({ ...body, takenAt: now() }))
  .tap(work)
  .choice((choice) =>
    choice
      .when(
        ({ body }) => body.fate === 'split',
        (block) => block.to('queue:orders'),
      )
      .when(
        ({ body }) => body.fate === 'asked',
        (block) => block.request('queue:lookup').to('queue:counted'),
      )
      .otherwise((block) => block.to('queue:counted')),
  );

const lookup = route('lookup')
  .from<Input>('queue:lookup')
  .map(({ body }) => ({ ...body, twice: 2 * body.n }));

const tally = route('tally')
  .from<Input>('queue:counted')
  .retry(ONCE)
  .aggregate({ by: ({ body }) => body.n % 5, size: 40, idle: '1s', ...KEEPING })
  .setHeader('emittedAt', now)
  .tap(() => pause(100))
  .to('queue:groups');

const split = route('split')
  .from<Input>('queue:orders')
  .retry(ONCE)
  .split(({ body }) => body.pieces ?? [], { batch: 'orders' })
  .to('queue:pieces');

const join = route('join')
  .from<Piece>('queue:pieces')
  .retry(ONCE)
  .tap(work)
  .filter(({ body }) => body.fate !== 'filtered')
  .gather('orders', KEEPING)
  .setHeader('emittedAt', now)
  .tap(() => pause(100))
  .to('queue:batches');

export default fleet({
  name: 'chaos',
  routes: [sort, lookup, tally, split, join],
  // A request times out when its responder is paused.
  onError: [onError([Flaky, Timeout], { retry: { attempts: 30, delay: 200, backoff: 1 } })],
});
