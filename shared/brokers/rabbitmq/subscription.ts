import type { ChannelModel } from 'amqplib';
import { systemClock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { ignore, messageOf } from '../../core/errors.ts';
import type { Link } from '../../core/link.ts';
import { Poller } from '../../core/poller.ts';
import type { Consumer, Delivery } from '../broker.ts';
import { Acknowledger } from './acknowledger.ts';
import { openChannel } from './dial.ts';
import { ensureQueue, type RabbitQueue } from './queues.ts';

interface SubscriptionOptions {
  readonly link: Link<{ readonly model: ChannelModel }>;
  readonly queue: RabbitQueue;
  readonly prefetch: number;
  readonly log: Logger;
  readonly deliver: (delivery: Delivery) => void;
}

/** One consumer on a channel of its own. It comes back after a lost connection, channel or queue. */
export class Subscription implements Consumer {
  private current: { acknowledger: Acknowledger; consumerTag: string } | undefined;
  private readonly watch: Poller;
  private cancelled = false;

  constructor(private readonly options: SubscriptionOptions) {
    const { link, log, queue } = options;
    this.watch = new Poller(
      { clock: systemClock, log, purpose: `consume '${queue.name}'`, every: 250 },
      async () => {
        if (!this.active && link.current) await this.subscribe(link.current.model);
      },
    );
  }

  get active(): boolean {
    return !this.cancelled && this.current?.acknowledger.open === true;
  }

  async start(model: ChannelModel): Promise<void> {
    await this.subscribe(model);
    this.watch.start();
  }

  async cancel(): Promise<void> {
    this.cancelled = true;
    await this.watch.stop();
    await this.current?.acknowledger.channel.cancel(this.current.consumerTag).catch(ignore);
  }

  async close(): Promise<void> {
    this.cancelled = true;
    void this.watch.stop();
    await this.current?.acknowledger.close();
  }

  private async subscribe(model: ChannelModel): Promise<void> {
    const { queue, prefetch, log, deliver } = this.options;
    await ensureQueue(model, queue);
    const channel = await openChannel(model);
    const acknowledger = new Acknowledger(channel);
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
    this.current = { acknowledger, consumerTag };
  }
}
