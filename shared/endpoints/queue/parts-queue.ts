import type { Output } from '../../core/endpoint.ts';
import { DEFAULT_TIMEOUT, type Failure, type PartsQueue } from '../../core/work.ts';
import { packedCodec } from '../../formats/packed.ts';
import type { EndpointServices } from '../scheme.ts';
import { deadQueueOf, partsQueueOf, queueName } from './names.ts';
import { QueueSource } from './source.ts';
import { deadCopy, retryCopy, toWire } from './wire.ts';

/** The queue through which a split's failed parts are retried. Its dead letters join those of the stage's source. */
export async function openPartsQueue(
  { step, concurrency, deadQueue }: { step: string; concurrency: number; deadQueue: string | undefined },
  services: EndpointServices,
): Promise<PartsQueue> {
  const {
    stage,
    fleet: { prefix },
  } = services;
  const broker = await services.broker(services.home);
  const queue = partsQueueOf(prefix, stage, step);
  const dead = { ...deadQueueOf(queueName(prefix, stage)), ...(deadQueue && { name: deadQueue }) };
  const reading = { kind: 'part', broker, queue, dead, concurrency, timeout: DEFAULT_TIMEOUT } as const;
  const encode = (part: Output) =>
    toWire(part, part.message.body instanceof Uint8Array ? undefined : packedCodec);

  return {
    source: new QueueSource(reading, services),
    deadQueue: dead.name,
    async postpone(part: Output, delay: number, attempt: number) {
      await broker.send(queue, retryCopy(await encode(part), attempt), { retryAfter: delay });
    },
    async bury(part: Output, failure: Failure) {
      await broker.send(dead, deadCopy(await encode(part), queue.name, failure));
    },
  };
}
