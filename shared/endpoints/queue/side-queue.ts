import { requireCapability } from '../../brokers/capabilities.ts';
import type { Output } from '../../core/endpoint.ts';
import { DEFAULT_TIMEOUT, type SideQueue, type SideQueueOptions } from '../../core/work.ts';
import { packedCodec } from '../../formats/packed.ts';
import type { EndpointServices } from '../scheme.ts';
import { sendToDead } from './dead-copy.ts';
import { deadQueueOf, queueName, sideQueueOf } from './names.ts';
import { QueueSource } from './source.ts';
import { retryCopy, toWire } from './wire.ts';

/** For a subroutine, whose own source has no limit. */
const USUAL_CONCURRENCY = 250;

/** One step's own queue. Its dead letters join those of the stage's source, if that has a queue for them. */
export async function openSideQueue(
  { step, kind, concurrency: wanted = Infinity, timeout = DEFAULT_TIMEOUT, delays }: SideQueueOptions,
  deadQueue: string | undefined,
  services: EndpointServices,
): Promise<SideQueue> {
  const { stage, fleet } = services;
  const broker = await services.broker(services.home);
  const queue = sideQueueOf(fleet.prefix, stage, step);
  const dead = { ...deadQueueOf(queueName(fleet.prefix, stage)), ...(deadQueue && { name: deadQueue }) };
  if (delays) {
    requireCapability(broker, 'delay', 'A delay that may be long');
    await broker.declare(queue, { delay: 1 });
  }
  const concurrency = wanted < Infinity ? wanted : USUAL_CONCURRENCY;
  const encode = (output: Output) =>
    toWire(output, output.message.body instanceof Uint8Array ? undefined : packedCodec);

  return {
    source: new QueueSource({ kind, broker, queue, dead, concurrency, timeout }, services),
    deadQueue: dead.name,
    async postpone(output, delay, attempt) {
      await broker.send(queue, retryCopy(await encode(output), attempt), { retryAfter: delay || undefined });
    },
    async delay(output, delay) {
      await broker.send(queue, await encode(output), { delay });
    },
    async bury(output, failure) {
      await sendToDead({ broker, queue, dead }, await encode(output), failure);
    },
  };
}
