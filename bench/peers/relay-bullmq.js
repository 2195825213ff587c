import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { change, prefix } from './work.js';

const connection = () => new Redis(process.env.REDIS_URL, { maxRetriesPerRequest: null });
const out = new Queue(`${prefix}out`, { connection: connection() });

new Worker(
  `${prefix}in`,
  async ({ data }) => void (await out.add('order', change(data), { removeOnComplete: true })),
  {
    connection: connection(),
    concurrency: Number(process.argv[2]),
  },
);
