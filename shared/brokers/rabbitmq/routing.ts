import type { Options } from 'amqplib';
import { DroverError, Unavailable } from '../../core/errors.ts';
import { EMPTY } from '../../core/message.ts';
import { type Destination, isExchange, isTopic, type SendOptions, type WireMessage } from '../broker.ts';
import { keyOf } from '../keys.ts';
import { delayRoute } from './delays.ts';
import { toAmqp } from './mapping.ts';
import type { Address } from './publisher.ts';
import { retryQueue } from './queues.ts';
import { stampFor } from './stamps.ts';

/** Where and how to publish a message so that it reaches its destination, after any wait. */
export function route(
  destination: Destination,
  message: WireMessage,
  { retryAfter, delay, expiresIn }: SendOptions = EMPTY,
): { address: Address; properties: Options.Publish } {
  const { name } = destination;
  const mayHaveNoReader = isTopic(destination) && destination.kind === 'topic';
  const properties = toAmqp(message, !mayHaveNoReader, expiresIn);
  const address = isTopic(destination)
    ? { exchange: name, key: keyOf(message) }
    : { exchange: '', key: retryAfter ? retryQueue(name, retryAfter).name : name };
  const stamp = stampFor(destination, message, retryAfter ?? delay);
  if (!delay && !stamp) return { address, properties };

  const { exchange, notes } = delay ? delayRoute(destination, delay) : { ...address, notes: EMPTY };
  const headers = { ...(properties.headers as object | undefined), ...notes, ...stamp };
  return { address: { ...address, exchange }, properties: { ...properties, headers } };
}

export function unroutable(destination: Destination, { exchange, key }: Address): DroverError {
  return isExchange(destination)
    ? new DroverError('DROVER_UNROUTABLE', `The exchange '${exchange}' routes the key '${key}' to no queue`)
    : new Unavailable(`'${exchange || key}' was deleted while a message was on its way`);
}
