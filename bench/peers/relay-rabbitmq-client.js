import { Connection } from 'rabbitmq-client';
import { change, PREFETCH, prefix } from './work.js';

const rabbit = new Connection({ url: process.env.RABBITMQ_URL, noDelay: true });
const publisher = rabbit.createPublisher({ confirm: true });

rabbit.createConsumer(
  { queue: `${prefix}in`, queueOptions: { passive: true }, qos: { prefetchCount: PREFETCH } },
  async ({ body }) => {
    await publisher.send({ routingKey: `${prefix}out`, durable: true }, change(body));
  },
);
