// RabbitMQ can hold messages only for the fixed time of a queue. So any delay is made of powers of two: a message
// passes a chain of levels, longest first, and waits at those that its headers name. All fleets of a vhost share them.
import type { ChannelModel } from 'amqplib';
import { type Destination, isTopic, LONGEST_DELAY } from '../broker.ts';
import { withChannel } from './dial.ts';
import { ensureQueue, holdingQueue, rabbitQueue } from './queues.ts';

const DELAY_PREFIX = 'drover.delay.';
const SHORTEST = 50;
const LEVELS = Array.from({ length: Math.ceil(Math.log2(LONGEST_DELAY / SHORTEST)) }, (_, level) => level);
const DUE = `${DELAY_PREFIX}due`;
/** Keeps a message whose last queue has been deleted. Otherwise it would block its level for everyone. */
const UNROUTED = `${DELAY_PREFIX}unrouted`;
const NOWHERE = `${DELAY_PREFIX}nowhere`;
const NOTE = 'drover_delay_';

const nameOf = (level: number): string => (level < 0 ? DUE : DELAY_PREFIX + String(level).padStart(2, '0'));
const addressOf = (to: Destination) => ({
  [`${NOTE}for`]: `${isTopic(to) ? 'exchange' : 'queue'}:${to.name}`,
});

/** The exchange to publish to, and the headers that lead from there to the destination. It rounds up. */
export function delayRoute(destination: Destination, delay: number): { exchange: string; notes: object } {
  const steps = Math.ceil(delay / SHORTEST);
  const stops = LEVELS.filter((level) => (steps >> level) & 1);
  const notes = Object.fromEntries(stops.map((level) => [`${NOTE}${level}`, true]));
  return { exchange: nameOf(stops.at(-1) ?? -1), notes: { ...notes, ...addressOf(destination) } };
}

/** From the end of the chain, so that every part leads somewhere once it exists. */
export function declareDelayLevels(model: ChannelModel): Promise<void> {
  return withChannel(model, async (channel) => {
    await ensureQueue(model, rabbitQueue({ name: UNROUTED, type: 'quorum' }));
    await channel.assertExchange(UNROUTED, 'fanout');
    await channel.bindQueue(UNROUTED, UNROUTED, '');
    await channel.assertQueue(NOWHERE, { arguments: { 'x-queue-type': 'classic', 'x-max-length': 0 } });
    await channel.assertExchange(DUE, 'headers', { alternateExchange: UNROUTED });
    for (const level of LEVELS) {
      const [name, next] = [nameOf(level), nameOf(level - 1)];
      await ensureQueue(model, holdingQueue(name, SHORTEST * 2 ** level, next));
      await channel.assertExchange(name, 'headers', { alternateExchange: next });
      await channel.bindQueue(name, name, '', { [`${NOTE}${level}`]: true });
    }
  });
}

/**
 * Each destination has a last queue of its own. That outlives the destination, and if the destination is full or
 * gone, it holds up nobody else's messages.
 */
export function bindToDelayLevels(model: ChannelModel, destination: Destination): Promise<void> {
  const { name } = destination;
  const last = isTopic(destination)
    ? holdingQueue(`${DELAY_PREFIX}topic.${name}`, 1, name)
    : holdingQueue(`${DELAY_PREFIX}queue.${name}`, 1, '', name);
  return withChannel(model, async (channel) => {
    await ensureQueue(model, last);
    await channel.bindQueue(last.name, DUE, '', addressOf(destination));
    // A key that nobody subscribes to must still reach some queue, or it would be tried for ever.
    if (isTopic(destination)) await channel.bindQueue(NOWHERE, name, '#');
  });
}
