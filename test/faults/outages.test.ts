// These stop and starve RabbitMQ, so they have a node of their own.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { route } from 'drover';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { drain, numbered } from '../conformance/broker.ts';
import { restartConformance } from '../conformance/restarts.ts';
import { range, unique } from '../support/basics.ts';
import { deployFixture } from '../support/deployment.ts';
import { connectRabbit, realServers } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { startRabbitMq } from '../support/servers/rabbitmq.ts';
import { latch, until } from '../support/until.ts';

let rabbit: Awaited<ReturnType<typeof startRabbitMq>>;
beforeAll(async () => void (rabbit = await startRabbitMq(['max_message_size = 100000'])));
afterAll(() => rabbit.dispose());

const servers = () => realServers({ RABBITMQ_URL: rabbit.url });

restartConformance('RabbitMQ', () => rabbit, servers);

describe('when RabbitMQ', () => {
  it('takes back a message that is held past its consumer timeout, the next is handled, and then that one', async () => {
    const setTimes = (timeout: number, tick: number) =>
      rabbit.ctl(
        'eval',
        `application:set_env(rabbit, consumer_timeout, ${timeout}), application:set_env(rabbit, channel_tick_interval, ${tick}).`,
      );
    await setTimes(1000, 200);
    onTestFinished(() => setTimes(1_800_000, 60_000).then(() => undefined));
    const [rig, held] = [await createRig(servers()), latch()];
    const isTakenBack = () => rig.logs.some(({ msg }) => /closed the channel.*timed out/.test(msg));
    await rig.start([
      route('relay')
        .from('queue:in')
        .tap(({ body }) => body === 'slow' && held.opened)
        .to('queue:out'),
    ]);
    await rig.send('in', 'slow');
    await until(isTakenBack);
    await rig.send('in', 'next');
    const out = await rig.listen('out');
    expect(await out.take(1)).toMatchObject([{ body: 'next' }]);
    held.open();
    await until(() => out.received.some(({ body }) => body === 'slow'));
  });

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

  it('is short of memory, sends reject by their deadline, and a worker exits on SIGTERM with nothing lost', async () => {
    const { rig, launch, folder } = await deployFixture({ RABBITMQ_URL: rabbit.url });
    const [broker, queue] = [
      await connectRabbit({ url: rabbit.url, callTimeout: 4000 }),
      { name: unique(), type: 'classic' as const },
    ];
    await broker.declare(queue);
    const worker = launch(['run', 'relay', '--drain-timeout=200ms']);
    await rig.send('in', 'slow');
    await worker.logged('Holding');

    await rabbit.ctl('set_vm_memory_high_watermark', '0');
    await until(() =>
      broker.send(queue, numbered(0)).then(
        () => false,
        (error: unknown) => String(error).includes('takes no messages'),
      ),
    );
    writeFileSync(join(folder, 'go'), '');
    await worker.logged('takes no messages');
    expect(await worker.stop()).toBe(0);
    await rabbit.ctl('set_vm_memory_high_watermark', '0.4');

    await rig.start([route('relay').from('queue:in').to('queue:out')]);
    expect((await (await rig.listen('out')).take(1))[0]).toMatchObject({ body: 'slow' });
    await until(() =>
      broker.send(queue, numbered(1)).then(
        () => true,
        () => false,
      ),
    );
  });

  it('is short of disk, a batch is not idle and a request uses no attempt', async () => {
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

    await rabbit.ctl('set_disk_free_limit', '1000000GB');
    held.open();
    await until(
      () => rig.logs.some(({ msg }) => /takes no messages.*disk/.test(msg)) && Date.now() > pastIdle,
    );
    await rabbit.ctl('set_disk_free_limit', '50MB');
    expect((await (await rig.listen('out')).take(1))[0].body).toBe('batch');
    expect((await (await rig.listen('answers')).take(1))[0].body).toBe('question');
  });
});

it('a queue that another replica is just making is declared once it is there', async () => {
  const [maker, other] = [await connectRabbit({ url: rabbit.url }), await connectRabbit({ url: rabbit.url })];
  const [queue, cue] = [
    { name: unique(), type: 'quorum' },
    { name: unique(), type: 'quorum' },
  ] as const;
  await maker.declare(queue);
  // RabbitMQ writes a new queue to two tables. This holds it between the two, until the cue has been declared.
  await rabbit.ctl(
    'eval',
    `Find = fun(Name) -> rabbit_amqqueue:lookup(rabbit_misc:r(<<"/">>, queue, Name)) end,
    {ok, Queue} = Find(<<"${queue.name}">>),
    mnesia:dirty_delete(rabbit_queue, amqqueue:get_name(Queue)),
    spawn(fun Wait() -> case Find(<<"${cue.name}">>) of
      {ok, _} -> mnesia:dirty_write(rabbit_queue, Queue);
      _ -> timer:sleep(5), Wait()
    end end).`,
  );
  await expect(Promise.all([other.declare(queue), other.declare(cue)])).resolves.toHaveLength(2);
});
