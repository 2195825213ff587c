import type { QueueSpec } from '../../brokers/broker.ts';
import type { Endpoint } from '../../core/endpoint.ts';
import { openCodec } from '../../core/format.ts';
import { parseOptions } from '../../core/options.ts';
import type { Settings } from '../../core/settings.ts';
import type { Scheme } from '../scheme.ts';
import type { Location } from '../uri.ts';
import { deadQueueOf, queueName } from './names.ts';
import { queueOptions, sourceOptions, targetOptions } from './options.ts';
import { QueueSource } from './source.ts';
import { QueueTarget } from './target.ts';

function specOf(location: Location, prefix: string): QueueSpec {
  const { type } = parseOptions(queueOptions, location.options('type'), location.label);
  return { name: queueName(prefix, location.address()), type };
}

async function codecsOf({ format, replyFormat }: Endpoint, settings: Settings) {
  return {
    codec: format && (await openCodec(format, settings)),
    replyCodec: replyFormat && (await openCodec(replyFormat, settings)),
  };
}

export const queueScheme: Scheme = {
  queue: specOf,

  async source(location, services, endpoint) {
    const { concurrency, timeout, id } = parseOptions(sourceOptions, location.options(), location.label);
    const queue = specOf(location, services.prefix);
    const codecs = await codecsOf(endpoint, services.settings);
    const broker = await services.broker();
    const dead = deadQueueOf(queue.name);
    return new QueueSource(
      { kind: 'message', broker, queue, dead, concurrency, timeout, id, ...codecs },
      services,
    );
  },

  async target(location, services, endpoint) {
    const { timeout } = parseOptions(targetOptions, location.options(), location.label);
    const queue = specOf(location, services.prefix);
    const codecs = await codecsOf(endpoint, services.settings);
    const broker = await services.broker();
    await broker.declare(queue);
    return new QueueTarget({ broker, requester: await services.requester(), queue, timeout, ...codecs });
  },
};
