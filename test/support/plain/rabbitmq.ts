import { connect } from 'amqplib';
import type { PlainClient } from './client.ts';

export async function plainRabbitMq(url: string): Promise<PlainClient> {
  const connection = (await connect(url, { noDelay: true })).on('error', () => undefined);
  const channel = (await connection.createConfirmChannel()).on('error', () => undefined);
  await channel.prefetch(500);
  return {
    ended: new Promise((resolve) => channel.on('close', () => resolve(undefined))),
    async send(queue, messages) {
      for (const { id, headers, text } of messages) {
        const properties = { messageId: id, headers, persistent: true, contentType: 'application/json' };
        channel.sendToQueue(queue, Buffer.from(text), properties);
      }
      await channel.waitForConfirms();
    },
    consume: (queue, receive) =>
      channel.consume(queue, (message) => {
        if (!message) return void channel.close().catch(() => undefined);
        const { messageId: id, headers } = message.properties;
        receive({ id, headers, text: message.content.toString() });
        try {
          channel.ack(message);
        } catch {
          // The channel is closing, and it comes again.
        }
      }),
    depth: async (queue) => (await channel.checkQueue(queue)).messageCount,
    close: () => connection.close().catch(() => undefined),
  };
}
