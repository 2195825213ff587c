import { FlowProducer, type Job, Queue, Worker } from 'bullmq';
import { route } from 'drover';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, inject, it, onTestFinished, vi } from 'vitest';
import { hold, numbered } from '../conformance/broker.ts';
import { restartConformance } from '../conformance/restarts.ts';
import { range, unique } from '../support/basics.ts';
import { startProxy } from '../support/proxy.ts';
import { connectTo, serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { startRedis } from '../support/servers/redis.ts';
import { latch, until } from '../support/until.ts';

/** A rig, and BullMQ's own classes on the same queues. */
async function setUp(env: Record<string, string> = {}) {
  const rig = await createRig(serversOn('bullmq', env));
  const options = { connection: { url: inject('redisUrl') }, prefix: env.BULLMQ_PREFIX ?? 'bull' };
  const closed = <T extends { close(): Promise<void> }>(client: T) => (
    onTestFinished(() => client.close()),
    client
  );
  return {
    rig,
    options,
    closed,
    queue: (name: string) => closed(new Queue(rig.prefix + name, options)),
    work: (name: string, run: (job: Job) => unknown = () => 0) => {
      const jobs: Job[] = [];
      closed(new Worker(rig.prefix + name, async (job) => (jobs.push(job), await run(job)), options));
      return async (count: number) => (await until(() => jobs.length >= count), jobs);
    },
  };
}
const notesOf = (job: Job) => JSON.parse((job.opts as any).drover);

describe('plain BullMQ', () => {
  it('feeds a stage and reads its output, under any prefix', async () => {
    const { rig, queue, work } = await setUp({ BULLMQ_PREFIX: 'other' });
    await rig.start([
      route('a')
        .from<any>('queue:in', { concurrency: 1 })
        .setHeader('from', ({ id, headers }) => [id, headers.drover_key!, headers.size ?? null])
        .map(({ body }) => (body === 'bytes' ? Buffer.from([0, 255]) : body))
        .to('queue:out', { key: 'seen' }),
    ]);
    const input = queue('in');
    await input.add('order', { name: 'Zoë' }, { jobId: 'order-1' });
    await input.add('note', 'text', { drover: { id: 'mine', headers: { size: 3 } } } as any);
    const { id, timestamp } = await input.add('blob', 'bytes', { drover: 7 } as any);

    const jobs = await work('out')(3);
    expect(jobs.map((job) => [job.name, job.data, notesOf(job).headers.from])).toEqual([
      ['seen', { name: 'Zoë' }, ['order-1', 'order', null]],
      ['seen', 'text', ['mine', 'note', 3]],
      ['seen', 'AP8=', [`${id}@${timestamp}`, 'blob', null]],
    ]);
    expect(notesOf(jobs[2]!).encoding).toBe('base64');
  });

  it('calls a stage through a queue for replies, and answers its requests on their channel', async () => {
    const { rig, queue, work } = await setUp();
    const redis = new Redis(inject('redisUrl'));
    onTestFinished(() => redis.disconnect());
    work('double', (job) => {
      const { replyTo, correlationId } = notesOf(job);
      return redis.publish(
        replyTo,
        JSON.stringify({ data: JSON.stringify(job.data * 2), drover: { correlationId } }),
      );
    });
    await rig.start([route('a').from('queue:in').request('queue:double')]);
    await queue('in').add('ask', 21, {
      drover: { replyTo: `${rig.prefix}replies`, correlationId: 'c' },
    } as any);
    const [reply] = await work('replies')(1);
    expect([reply!.data, notesOf(reply!).correlationId]).toEqual([42, 'c']);
  });

  it("fails a flow's parent whose child has failed, with no run of the stage", async () => {
    const { rig, queue, work, options, closed } = await setUp();
    const seen = vi.fn();
    work('pay', () => Promise.reject(new Error('declined')));
    await rig.start([route('a').from('queue:ship').tap(seen)]);
    await closed(new FlowProducer(options)).add({
      name: 'ship',
      queueName: `${rig.prefix}ship`,
      children: [{ name: 'pay', queueName: `${rig.prefix}pay`, opts: { failParentOnFailure: true } }],
    });
    const ship = queue('ship');
    await until(async () => (await ship.getFailedCount()) === 1);
    expect(seen).not.toHaveBeenCalled();
  });

  it('keeps its schedulers, flows and pauses when a stage does the work', async () => {
    const { rig, queue, work, options, closed } = await setUp();
    const seen = vi.fn();
    const input = queue('in');
    await input.pause();
    await closed(new FlowProducer(options)).add({
      name: 'parent',
      queueName: `${rig.prefix}parent`,
      children: [{ name: 'child', queueName: input.name, data: 'child' }],
    });
    await rig.start([
      route('a')
        .from('queue:in')
        .tap(({ body }) => seen(body)),
    ]);
    expect([await input.getWorkersCount(), await input.getActiveCount(), seen.mock.calls]).toEqual([
      1,
      0,
      [],
    ]);
    await input.resume();
    await work('parent')(1);
    await input.upsertJobScheduler('tick', { every: 100, limit: 3 }, { data: 'tick' });
    await until(() => seen.mock.calls.length === 4);
    expect(seen.mock.calls.flat()).toEqual(['child', 'tick', 'tick', 'tick']);
  });
});

describe('on BullMQ', () => {
  it('no job is left behind, whoever added or finished it, and whatever became of it', async () => {
    const { rig, queue, work } = await setUp();
    await rig.start([
      route('a')
        .from<number>('queue:in')
        .retry({ attempts: 2, delay: 10 })
        .tap(({ body }) => body % 10 === 0 && Promise.reject(new Error('no')))
        .request('queue:echo')
        .to('queue:out'),
      route('echo').from('queue:echo'),
    ]);
    await queue('in').addBulk(range(100).map((data) => ({ name: 'n', data })));
    await Promise.all([work('out')(90), work('in.dead')(10)]);
    const redis = new Redis(inject('redisUrl'));
    onTestFinished(() => redis.disconnect());
    const bookkeeping = /:(id|meta|events|marker|stalled|stalled-check)$/;
    await until(async () => (await redis.keys(`bull:${rig.prefix}*`)).every((key) => bookkeeping.test(key)));
  });

  it('a job that outlasts its lock stays with its replica', async () => {
    const [{ rig }, held] = [await setUp({ BULLMQ_LOCK_DURATION: '1s' }), latch()];
    const work = vi.fn(() => held.opened);
    await Promise.all(range(2).map(() => rig.start([route('a').from('queue:in').tap(work)])));
    await rig.send('in', 1);
    const pastLock = Date.now() + 4000;
    await until(() => work.mock.calls.length > 1 || Date.now() > pastLock);
    held.open();
    await until(() => rig.count('completed') === 1);
    expect(work).toHaveBeenCalledTimes(1);
  });

  it('a replica that has lost its connection frees its own jobs when it is back, and no others', async () => {
    const [proxy, queue] = [
      await startProxy(inject('redisUrl')),
      { name: unique(), type: 'quorum' as const },
    ];
    const via = (REDIS_URL: string) =>
      connectTo(serversOn('bullmq', { REDIS_URL, BULLMQ_LOCK_DURATION: '1h' }));
    const [steady, shaky] = [await via(inject('redisUrl')), await via(proxy.url)];
    await steady.send(queue, numbered(0));
    await (await hold(steady, queue, 1)).take(1);
    await steady.send(queue, numbered(1));
    const held = await hold(shaky, queue, 5);
    await held.take(1);
    proxy.cut();
    expect([(await held.take(2))[1]?.redelivered, held.numbers()]).toEqual([true, [1, 1]]);
  });

  it("a name with a ':' stops the start", async () => {
    const { rig } = await setUp();
    await expect(rig.start([route('a').from('queue:a:b')])).rejects.toThrow('cannot name a queue on BullMQ');
  });
});

describe('BullMQ on a Redis of its own,', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.dispose());
  const servers = () => serversOn('bullmq', { REDIS_URL: redis.url });

  restartConformance('Redis', () => redis, servers);

  it('holds its work back while Redis is full, uses no attempt, and loses nothing', async () => {
    const [rig, held, admin] = [await createRig(servers()), latch(), new Redis(redis.url)];
    onTestFinished(() => admin.disconnect());
    await Promise.all(range(100).map((number) => rig.send('in', number)));
    const relay = route('relay')
      .from('queue:in', { concurrency: 10 })
      .retry({ attempts: 1, delay: 50 })
      .tap(() => held.opened)
      .to('queue:out');
    const worker = await rig.start([relay], { callTimeout: 3000 });
    await until(() => worker.stages[0]?.inFlight === 10);

    await admin.config('SET', 'maxmemory', '1');
    held.open();
    await until(() => rig.logs.some(({ msg }) => /Cannot settle it yet.*OOM/.test(msg)));
    expect(rig.count('completed')).toBe(0);
    await admin.config('SET', 'maxmemory', '0');
    const out = await rig.listen('out');
    await until(() => new Set(out.received.map(({ body }) => body)).size === 100);
    expect(rig.count('dead')).toBe(0);
  });
});
