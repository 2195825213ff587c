import { requireCapability } from '../../brokers/capabilities.ts';
import type { Endpoint } from '../../core/endpoint.ts';
import { ConfigError } from '../../core/errors.ts';
import { openCodecs } from '../../core/format.ts';
import { andThen } from '../../core/maybe-async.ts';
import { parseOptions } from '../../core/options.ts';
import type { EndpointServices, Scheme } from '../scheme.ts';
import type { Location } from '../uri.ts';
import { deadQueueOf } from './names.ts';
import { sourceOptions, targetOptions } from './options.ts';
import { readBy, sentTo } from './places.ts';
import { checkSending, readSending } from './postage.ts';
import { QueueSource } from './source.ts';
import { QueueTarget } from './target.ts';
import { type QueueReading, QueueWork } from './work.ts';

async function readingOf(
  location: Location,
  services: EndpointServices,
  endpoint: Endpoint,
): Promise<QueueReading> {
  const { concurrency, timeout, id } = parseOptions(sourceOptions, location.options(), location.label);
  const { broker: name, destination: queue } = readBy(location, services.fleet, services.stage);
  const codecs = await openCodecs(endpoint, services.settings);
  const broker = await services.broker(name);
  if (queue.selector) requireCapability(broker, 'selectors', location.label);
  if (queue.subscription?.topic.kind === 'exchange') requireCapability(broker, 'exchanges', location.label);
  return {
    kind: 'message',
    broker,
    queue,
    dead: deadQueueOf(queue.name),
    concurrency,
    timeout,
    id,
    ...codecs,
  };
}

/** Queues and topics, on the fleet's broker or a named one. */
export const queueScheme: Scheme = {
  places: { sentTo, readBy },
  sendOptions: Object.keys(targetOptions.shape),

  addressing(location, settings) {
    const sending = readSending(location, settings);
    return ({ message }, context) =>
      andThen(sending.postageOf(message, context), (postage) => ({ ...postage, timeout: sending.timeout }));
  },

  source: async (location, services, endpoint) =>
    new QueueSource(await readingOf(location, services, endpoint), services),

  async lender(location, services, endpoint) {
    const reading = await readingOf(location, services, endpoint);
    const { broker, queue, dead } = reading;
    await Promise.all([broker.declare(queue), broker.declare(dead)]);
    return {
      async lend(use) {
        const delivery = await broker.take(queue, { only: true });
        if (delivery) void use(new QueueWork(reading, delivery));
        return delivery !== undefined;
      },
    };
  },

  async target(location, services, endpoint, purpose) {
    const { label } = location;
    const sending = readSending(location, services.settings);
    const { broker: name, destination } = sentTo(location, services.fleet);
    const codecs = await openCodecs(endpoint, services.settings);

    const broker = await services.broker(name);
    if (purpose === 'forward' && broker !== (await services.broker(services.home))) {
      throw new ConfigError(
        `${label} is on another broker than the stage's source, where its reply address means nothing. Use request`,
      );
    }
    checkSending(sending, { broker, destination, purpose, label });
    await broker.declare(destination, sending.stated.has('delay') ? { delay: 1 } : undefined);
    // So that a subscriber which has yet to start for the first time misses nothing.
    for (const copy of services.subscriptionsOf(endpoint)) await broker.declare(copy);
    const requester = await services.requester(name);
    return new QueueTarget({ ...sending, ...codecs, broker, requester, destination }, services);
  },
};
