// A request is a plain message with the broker's own reply address and correlation id, so either end can be any program.
import type { ConsumeMessage } from 'amqplib';
import { json, route, service } from 'drover';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { ACTIVEMQ_URL, amqpChannel, freshName, RABBITMQ_URL, runOn, stompClient } from './foreign.ts';

const doubling = (name: string) => service(name, { request: json(z.number()), reply: json(z.number()) });

const responder = (name: string) =>
  route('double')
    .from(doubling(name))
    .map(({ body }) => body * 2);

const caller = (name: string) =>
  route('ask')
    .from<number>('direct:ask')
    .request(doubling(name))
    .map(({ body }) => `It is ${body}`);

describe('on RabbitMQ', () => {
  test('a route answers a foreign caller', async () => {
    const [name, channel] = [freshName(), await amqpChannel()];
    await runOn({ RABBITMQ_URL }, responder(name));

    const replyTo = 'amq.rabbitmq.reply-to';
    const reply = await new Promise<ConsumeMessage | null>((resolve) => {
      void channel
        .consume(replyTo, resolve, { noAck: true })
        .then(() => channel.sendToQueue(name, Buffer.from('21'), { replyTo, correlationId: 'call-1' }));
    });
    expect([reply?.content.toString(), reply?.properties.correlationId]).toEqual(['42', 'call-1']);
  });

  test('a route calls a foreign responder', async () => {
    const [name, channel] = [freshName(), await amqpChannel()];
    await channel.assertQueue(name);
    await channel.consume(name, (request) => {
      if (!request) return;
      const { replyTo, correlationId } = request.properties as { replyTo: string; correlationId: string };
      channel.sendToQueue(replyTo, Buffer.from(String(Number(request.content) * 2)), { correlationId });
      channel.ack(request);
    });

    const app = await runOn({ RABBITMQ_URL }, caller(name));
    expect(await app.request('direct:ask', 21)).toBe('It is 42');
  });
});

// To a JMS program, these headers are JMSReplyTo and JMSCorrelationID.
describe('on ActiveMQ', () => {
  test('a route answers a foreign caller', async () => {
    const [name, client] = [freshName(), await stompClient()];
    await runOn({ ACTIVEMQ_URL }, responder(name));

    const reply = client.first('/temp-queue/replies');
    await client.send(
      { destination: `/queue/${name}`, 'reply-to': '/temp-queue/replies', 'correlation-id': 'call-1' },
      '21',
    );
    expect(await reply).toMatchObject({ body: '42', headers: { 'correlation-id': 'call-1' } });
  });

  test('a route calls a foreign responder', async () => {
    const [name, client] = [freshName(), await stompClient()];
    const answering = client
      .first(`/queue/${name}`)
      .then(({ headers, body }) =>
        client.send(
          { destination: headers['reply-to'], 'correlation-id': headers['correlation-id'] },
          String(Number(body) * 2),
        ),
      );

    const app = await runOn({ ACTIVEMQ_URL }, caller(name));
    expect(await app.request('direct:ask', 21)).toBe('It is 42');
    await answering;
  });
});
