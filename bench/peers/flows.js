// split | work CONCURRENCY. A batch is a flow: a child for each line, and a parent that reads their results.
import { FlowProducer, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { gathered, linesOf, priced } from './parts.js';
import { prefix } from './work.js';

const [parents, children] = [`${prefix}batches`, `${prefix}lines`];
const connection = new Redis(process.env.REDIS_URL, { maxRetriesPerRequest: null });
const BATCHES_AT_ONCE = 16;
const opts = { removeOnComplete: true };

if (process.argv[2] === 'split') {
  const flows = new FlowProducer({ connection });
  const childOf = (data) => ({ name: 'line', queueName: children, data, opts });
  const split = async ({ data: size }) =>
    void (await flows.add({
      name: 'batch',
      queueName: parents,
      opts,
      children: Array.from(linesOf(size), childOf),
    }));
  new Worker(`${prefix}sizes`, split, { connection, concurrency: BATCHES_AT_ONCE });
} else {
  new Worker(children, async ({ data }) => priced(data), {
    connection,
    concurrency: Number(process.argv[3]),
  });
  new Worker(parents, async (job) => gathered(Object.values(await job.getChildrenValues())), {
    connection,
    concurrency: BATCHES_AT_ONCE,
  });
}
console.log('Ready');
