import type { Broker, Destination, WireMessage } from '../../brokers/broker.ts';
import type { Requester } from '../../brokers/requester.ts';
import type { Context } from '../../core/context.ts';
import type { Answer, Output, Target } from '../../core/endpoint.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import { andThen } from '../../core/maybe-async.ts';
import type { EndpointServices } from '../scheme.ts';
import type { Postage, Sending } from './postage.ts';
import { readReply } from './replies.ts';
import { stamped, toWire } from './wire.ts';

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
    this.plain = setup.stated.size === 0 && setup.destination.type !== 'priority';
  }

  send(output: Output, context: Context): Promise<void> {
    const { broker, destination, codec } = this.setup;
    return andThen(toWire(output, codec), (message) =>
      this.plain
        ? broker.send(destination, message)
        : andThen(this.setup.postageOf(output.message, context), (postage) =>
            this.post(output, message, postage),
          ),
    ) as Promise<void>;
  }

  async request(output: Output, context: Context): Promise<Answer> {
    const { requester, destination, codec, replyCodec, timeout } = this.setup;
    let message = await toWire(output, codec);
    if (!this.plain)
      message = stamped(message, destination, await this.setup.postageOf(output.message, context));
    return readReply(await requester.request(destination, message, timeout), destination.name, replyCodec);
  }

  private async post({ batches }: Output, bare: WireMessage, postage: Postage): Promise<void> {
    const { broker, destination } = this.setup;
    const { delay = 0, expiresIn } = postage;
    let message = stamped(bare, destination, postage);
    if (expiresIn) {
      const expiresAt = this.services.clock.now() + delay + expiresIn;
      message = { ...message, headers: { ...message.headers, [HEADER.expires]: expiresAt } };
    }
    if (batches && delay) await this.services.partHeld(batches, delay);
    // A broker would count the delay as waiting, and would drop a part without telling its batch.
    await broker.send(destination, message, delay || batches ? { delay } : { expiresIn });
  }
}
