import { type Broker, type Destination, isTopic, type WireMessage } from '../../brokers/broker.ts';
import type { Requester } from '../../brokers/requester.ts';
import type { Context } from '../../core/context.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import type { Target } from '../../core/exchange.ts';
import type { Codec } from '../../core/format.ts';
import { andThen } from '../../core/maybe-async.ts';
import type { EndpointServices } from '../scheme.ts';
import { type Postage, posted, type Sending } from './postage.ts';
import { readReply } from './replies.ts';
import { toWire, withinLimits } from './wire.ts';

interface QueueTargetSetup extends Sending {
  readonly broker: Broker;
  readonly requester: Requester;
  readonly destination: Destination;
  readonly codec: Codec | undefined;
  readonly replyCodec: Codec | undefined;
}

export class QueueTarget implements Target {
  private readonly plain: boolean;

  constructor(
    private readonly setup: QueueTargetSetup,
    private readonly services: EndpointServices,
  ) {
    this.plain =
      setup.stated.size === 0 && setup.destination.type !== 'priority' && !isTopic(setup.destination);
  }

  send(output: Output, context: Context): Promise<void> {
    const { broker, destination, codec } = this.setup;
    return andThen(andThen(toWire(output, codec), withinLimits), (message) =>
      this.plain
        ? broker.send(destination, message)
        : andThen(this.setup.postageOf(output.message, context), (postage) =>
            this.post(output, message, postage),
          ),
    ) as Promise<void>;
  }

  async request(output: Output, context: Context): Promise<Answer> {
    const { requester, destination, codec, replyCodec, timeout } = this.setup;
    let message = withinLimits(await toWire(output, codec));
    if (!this.plain)
      ({ message } = posted(message, destination, await this.setup.postageOf(output.message, context), 0));
    return readReply(await requester.request(destination, message, timeout), destination.name, replyCodec);
  }

  private async post({ batches }: Output, bare: WireMessage, postage: Postage): Promise<void> {
    const { broker, destination } = this.setup;
    const { message, options } = posted(bare, destination, postage, this.services.clock.now());
    if (batches && options.delay) await this.services.partHeld(batches, options.delay);
    // A broker would drop an expired part without telling its batch.
    await broker.send(destination, message, batches ? { delay: options.delay } : options);
  }
}
