// A publication holds a pooled channel until its confirm, so the pool's size is what tunes Rascal.
import rascal from 'rascal';
import { change, PREFETCH, prefix } from './work.js';

const pool = Number(process.argv[2]);
const existing = { assert: false, check: true };
const broker = await rascal.BrokerAsPromised.create(
  rascal.withDefaultConfig({
    vhosts: {
      '/': {
        connection: {
          url: process.env.RABBITMQ_URL,
          options: { channelMax: 2047 },
          socketOptions: { noDelay: true },
        },
        publicationChannelPools: { confirmPool: { min: pool, max: pool, autostart: true } },
        queues: { [`${prefix}in`]: existing, [`${prefix}out`]: existing },
        publications: { out: { queue: `${prefix}out`, confirm: true, options: { persistent: true } } },
        subscriptions: { in: { queue: `${prefix}in`, prefetch: PREFETCH } },
      },
    },
  }),
);

const fail = (error) => {
  throw error;
};
const subscription = await broker.subscribe('in');
subscription.on('error', fail).on('message', async (_, order, ack) => {
  const publication = await broker.publish('out', change(order));
  publication.on('error', fail).on('success', () => ack());
});
