import type { ChannelModel } from 'amqplib';
import type { Logger } from '../../core/context.ts';
import { ignore, messageOf } from '../../core/errors.ts';
import type { Delivery, QueueSpec } from '../broker.ts';
import type { Subscription } from '../standing-consumer.ts';
import { Acknowledger } from './acknowledger.ts';
import { openChannel } from './dial.ts';
import { ensureBoundQueue } from './topology.ts';

export interface ChannelSubscription extends Subscription {
  /** Sends the outstanding acknowledgements, and hands the rest back. */
  close(): Promise<void>;
}

/** One consumer on a channel of its own. It is lost with its connection, its channel or its queue. */
export async function subscribe(
  model: ChannelModel,
  { queue, prefetch, log }: { queue: QueueSpec; prefetch: number; log: Logger },
  deliver: (delivery: Delivery) => void,
): Promise<ChannelSubscription> {
  await ensureBoundQueue(model, queue);
  const channel = await openChannel(model);
  const acknowledger = new Acknowledger(channel, queue.name);
  await channel.prefetch(prefetch);
  const { consumerTag } = await channel.consume(queue.name, (message) => {
    if (message) {
      deliver(acknowledger.track(message));
      return;
    }
    log.warn(`RabbitMQ cancelled the consumer of '${queue.name}'. Subscribing again`);
    void acknowledger.close();
  });
  channel.on('error', (error) => {
    log.warn(`RabbitMQ closed the channel of '${queue.name}': ${messageOf(error)}. Subscribing again`);
  });
  return {
    get lost() {
      return !acknowledger.open;
    },
    cancel: () => channel.cancel(consumerTag).then(ignore, ignore),
    close: () => acknowledger.close(),
  };
}
