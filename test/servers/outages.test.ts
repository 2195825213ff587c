// These stop and starve RabbitMQ, so they have a node of their own.
import { route } from 'drover';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { drain, numbered } from '../conformance/broker.ts';
import { range, unique } from '../support/basics.ts';
import { connectRabbit, realServers } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { startRabbitMq } from '../support/servers/rabbitmq.ts';
import { latch, until } from '../support/until.ts';

let rabbit: Awaited<ReturnType<typeof startRabbitMq>>;
beforeAll(async () => void (rabbit = await startRabbitMq(['max_message_size = 100000'])));
afterAll(() => rabbit.dispose());

const servers = () => realServers({ RABBITMQ_URL: rabbit.url });

describe('when RabbitMQ', () => {
  it('is killed twice under load, workers heal by themselves and nothing is lost', async () => {
    const rig = await createRig(servers());
    const failedOnce = new Set<number>();
    const worker = await rig.start([
      route('ask')
        .from<number>('queue:in', { concurrency: 50 })
        .retry({ delay: 200 })
        .tap(
          ({ body }) =>
            body % 10 === 0 &&
            failedOnce.size < failedOnce.add(body).size &&
            Promise.reject(new Error('once')),
        )
        .request('queue:echo', { timeout: '5s' })
        .to('queue:out'),
      route('echo').from('queue:echo'),
    ]);
    const out = await rig.listen('out');
    const distinct = () => new Set(out.received.map(({ body }) => body)).size;

    for (const round of [0, 1]) {
      await Promise.all(range(1000).map((number) => rig.send('in', round * 1000 + number)));
      await rabbit.kill();
      expect(distinct()).toBeLessThan((round + 1) * 1000);
      await until(() => !worker.ready);
      await rabbit.start();
      await until(() => worker.ready && distinct() === (round + 1) * 1000);
      await until(async () => (await rig.broker.consumers(rig.spec('in'))) === 1);
    }

    expect(new Set(out.received.map(({ id }) => id)).size).toBe(2000);
    expect(await rig.depth('in.dead')).toBe(0);
    await until(() => worker.connections.requests.pending === 0);
  }, 240_000);

  it('is down while a delay or a retry falls due, both come afterwards', async () => {
    const [broker, queue] = [
      await connectRabbit({ url: rabbit.url }),
      { name: unique(), type: 'quorum' as const },
    ];
    await broker.declare(queue, { retryAfter: 1000, delay: 1 });
    // It also gives the new queues time to reach the disk: a kill just after making one can break it.
    await broker.send(queue, numbered(2), { delay: 4000 });
    const numbers = await drain(broker, queue, 1);
    await Promise.all([
      broker.send(queue, numbered(0), { retryAfter: 1000 }),
      broker.send(queue, numbered(1), { delay: 1600 }),
    ]);
    await rabbit.kill();
    await rabbit.start();
    await until(() => numbers.includes(0) && numbers.includes(1));
    expect(new Set(numbers).size).toBe(3);
  });

  it('refuses a message as too large, that one is rejected and others go on', async () => {
    const rig = await createRig(servers());
    await rig.start([
      route('grow')
        .from<number>('queue:in')
        .retry({ delay: 50 })
        .map(({ body }) => 'x'.repeat(body))
        .to('queue:out'),
    ]);
    await Promise.all([rig.send('in', 200_000), rig.send('in', 1)]);
    const [dead] = await (await rig.listen('in.dead')).take(1);
    expect(dead).toMatchObject({
      body: 200_000,
      headers: { drover_error: expect.stringContaining('max_message_size of 100000') },
    });
    expect((await (await rig.listen('out')).take(1))[0]).toMatchObject({ body: 'x' });
  });

  it('blocks publishers, sends reject by their deadline, and a worker stops by its own with nothing lost', async () => {
    const [rig, held] = [await createRig(servers()), latch()];
    const routes = [
      route('relay')
        .from('queue:in')
        .tap(() => held.opened)
        .to('queue:out'),
    ];
    const [broker, queue] = [
      await connectRabbit({ url: rabbit.url, callTimeout: 4000 }),
      { name: unique(), type: 'classic' as const },
    ];
    await broker.declare(queue);
    const worker = await rig.start(routes);
    await rig.send('in', 'kept');

    await rabbit.ctl('set_vm_memory_high_watermark', '0');
    await until(() =>
      broker.send(queue, numbered(0)).then(
        () => false,
        (error: unknown) => String(error).includes('takes no messages'),
      ),
    );
    held.open();
    await until(() => rig.logs.some(({ msg }) => msg.includes('takes no messages')));
    await worker.stop(200);
    await rabbit.ctl('set_vm_memory_high_watermark', '0.4');

    await rig.start(routes);
    expect((await (await rig.listen('out')).take(1))[0]).toMatchObject({ body: 'kept' });
    await until(() =>
      broker.send(queue, numbered(1)).then(
        () => true,
        () => false,
      ),
    );
  });

  it('blocks publishers, a batch is not idle and a request uses no attempt', async () => {
    const [rig, held] = [await createRig(servers()), latch()];
    const worker = await rig.start([
      route('split')
        .from<number[]>('queue:in')
        .split(({ body }) => body, { batch: 'b' })
        .to('queue:work'),
      route('work')
        .from('queue:work')
        .tap(() => held.opened)
        .to('queue:join'),
      route('join')
        .from('queue:join')
        .gather('b', { idle: '10s' })
        .map(({ body }) => body.completedBy)
        .to('queue:out'),
      route('ask')
        .from('queue:ask')
        .retry({ attempts: 1 })
        .tap(() => held.opened)
        .request('queue:echo', { timeout: '2s' })
        .to('queue:answers'),
      route('echo').from('queue:echo'),
    ]);
    await Promise.all([rig.send('in', range(20)), rig.send('ask', 'question')]);
    await until(() => worker.stages[1]?.inFlight === 20 && worker.stages[3]?.inFlight === 1);
    const pastIdle = Date.now() + 13_000;

    await rabbit.ctl('set_vm_memory_high_watermark', '0');
    held.open();
    await until(() => Date.now() > pastIdle);
    await rabbit.ctl('set_vm_memory_high_watermark', '0.4');
    expect((await (await rig.listen('out')).take(1))[0].body).toBe('batch');
    expect((await (await rig.listen('answers')).take(1))[0].body).toBe('question');
  });
});
