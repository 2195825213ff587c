import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import type { PlainClient } from './client.ts';

const ignore = () => undefined;

export async function plainBullMq(url: string): Promise<PlainClient> {
  const once = { lazyConnect: true, retryStrategy: () => null, maxRetriesPerRequest: null };
  const connection = new Redis(url, once).on('error', ignore);
  await connection.connect();
  const queues = new Map<string, Queue>();
  const workers: Worker[] = [];
  const queueOf = (name: string) =>
    queues.get(name) ?? queues.set(name, new Queue(name, { connection }).on('error', ignore)).get(name)!;

  return {
    ended: new Promise((resolve) => connection.on('end', resolve)),
    send: (queue, messages) =>
      queueOf(queue).addBulk(
        messages.map(({ id, headers, text }) => ({
          name: 'message',
          data: JSON.parse(text),
          opts: { removeOnComplete: true, drover: JSON.stringify({ id, headers }) },
        })),
      ),
    consume(queue, receive) {
      const take = ({ opts, data }: any) => {
        const { id, headers } = JSON.parse(opts.drover ?? '{}');
        receive({ id, headers, text: JSON.stringify(data) });
        return Promise.resolve();
      };
      const patience = { lockDuration: 3000, stalledInterval: 1000, maxStalledCount: 1000 };
      workers.push(new Worker(queue, take, { connection, concurrency: 20, ...patience }).on('error', ignore));
      return Promise.resolve();
    },
    depth: (queue) => queueOf(queue).getJobCountByTypes('waiting', 'active', 'delayed'),
    close() {
      for (const worker of workers) worker.close(true).catch(ignore);
      connection.disconnect();
      return Promise.resolve();
    },
  };
}
