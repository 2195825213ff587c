import type { Broker, QueueSpec } from '../../brokers/broker.ts';
import type { Requester } from '../../brokers/requester.ts';
import type { Answer, Output, Target } from '../../core/endpoint.ts';
import type { Codec } from '../../core/format.ts';
import { isPending } from '../../core/maybe-async.ts';
import { readReply } from './replies.ts';
import { toWire } from './wire.ts';

interface QueueTargetSetup {
  readonly broker: Broker;
  readonly requester: Requester;
  readonly queue: QueueSpec;
  readonly codec: Codec | undefined;
  readonly replyCodec: Codec | undefined;
  readonly timeout: number;
}

export class QueueTarget implements Target {
  constructor(private readonly setup: QueueTargetSetup) {}

  send(output: Output): Promise<void> {
    const { broker, queue, codec } = this.setup;
    const message = toWire(output, codec);
    return isPending(message)
      ? message.then((encoded) => broker.send(queue, encoded))
      : broker.send(queue, message);
  }

  async request(output: Output): Promise<Answer> {
    const { requester, queue, codec, replyCodec, timeout } = this.setup;
    const reply = await requester.request(queue, await toWire(output, codec), timeout);
    return readReply(reply, queue.name, replyCodec);
  }
}
