import { route } from 'drover';
import { afterAll, beforeAll, describe, expect, inject, it, vi } from 'vitest';
import { drain, hold, numbered } from '../conformance/broker.ts';
import { restartConformance } from '../conformance/restarts.ts';
import { range, unique } from '../support/basics.ts';
import { drover } from '../support/cli.ts';
import { connectTo, serverEnv, serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { startActiveMq } from '../support/servers/activemq.ts';
import { until } from '../support/until.ts';

const named = (name: string) => ({ name, type: 'quorum' as const });
const shared = () => serversOn('activemq');
const limited = () =>
  serversOn('activemq', { ACTIVEMQ_URL: inject('activeMqUrl').replace('admin', 'limited') });

describe('on ActiveMQ', () => {
  it.each(['a,b', 'a.>', 'a.*', 'a%3Fconsumer.exclusive=true'])(
    'the name %s, which is more than a name there, stops the start',
    async (name) => {
      const rig = await createRig(shared());
      await expect(rig.start([route('a').from('queue:in').to(`queue:${name}`)])).rejects.toThrow(
        'cannot name a queue or topic on ActiveMQ',
      );
    },
  );

  it('a selector that does not parse, or a queue that the login may not read, stops the start', async () => {
    const rig = await createRig(shared());
    await expect(rig.start([route('a').from('queue:in', { selector: 'size >' })])).rejects.toThrow(
      /refuses to read .*InvalidSelectorException: size >/,
    );
    await expect(rig.start([route('a').from('queue:in')], { servers: limited() })).rejects.toThrow(
      /refuses to read .*User limited is not authorized/,
    );
  });

  it('a refused send fails alone, and is never confirmed with its transaction', async () => {
    const [broker, open] = [await connectTo(limited(), { callTimeout: 4000 }), named(`public.${unique()}`)];
    const sends = range(20).map((number) =>
      broker.send(number === 10 ? named(unique()) : open, numbered(number)),
    );
    const results = await Promise.allSettled(sends);
    expect(results.flatMap(({ status }, number) => (status === 'rejected' ? number : []))).toEqual([10]);
    expect(results[10]).toMatchObject({ reason: { message: expect.stringContaining('not authorized to') } });
    expect(new Set(await drain(await connectTo(shared()), open, 19)).size).toBe(19);
  });

  it('headers that would end the connection are rejected, and a dead letter is kept all the same', async () => {
    const rig = await createRig(shared());
    const many = Object.fromEntries(range(1000).map((number) => [`h${number}`, '']));
    await expect(rig.send('in', 1, { headers: many })).rejects.toMatchObject({ code: 'DROVER_TOO_LARGE' });
    await rig.start([route('a').from('queue:in').setHeader('long', ':'.repeat(6000)).to('queue:out')]);
    await rig.send('in', 1);
    expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
      { headers: { drover_error: "The header 'long' is over ActiveMQ's limit of 10000 bytes" } },
    ]);
  });

  it('a full queue holds its sender up, and all arrives once it is read', async () => {
    const [sender, reader, queue] = [
      await connectTo(shared()),
      await connectTo(shared()),
      named(`small.${unique()}`),
    ];
    const padded = (number: number) => ({ ...numbered(number), body: Buffer.from(`${number}`.padEnd(2000)) });
    const sending = Promise.all(range(600).map((number) => sender.send(queue, padded(number))));
    await until(() => sender.stalled);
    expect((await drain(reader, queue, 600)).toSorted((a, b) => a - b)).toEqual(range(600));
    await sending;
    expect(sender.stalled).toBe(false);
  });

  it('sends to a queue that stays full are given up without piling up, and other queues are served', async () => {
    const [sender, queue] = [await connectTo(shared(), { callTimeout: 700 }), named(`small.${unique()}`)];
    const large = (number: number) => ({
      ...numbered(number),
      body: Buffer.from(`${number}`.padEnd(250_000)),
    });
    await sender.send(queue, large(0));
    for (const number of range(6))
      await expect(sender.send(queue, large(number + 1))).rejects.toThrow('did not take');
    await sender.send(named(unique()), numbered(0));

    const numbers = await drain(await connectTo(shared()), queue, 1);
    await until(() => !sender.stalled);
    await sender.send(queue, numbered(7));
    await until(() => numbers.includes(7));
    expect(numbers.filter((number) => number > 2)).toEqual([7]);
  });

  it('a reply address that the broker refuses does not hold its request', async () => {
    const rig = await createRig(limited(), 'public.');
    await rig.start([route('a').from('queue:in')]);
    await rig.send('in', 1, { replyTo: '/queue/forbidden' });
    await until(() => rig.count('completed') === 1);
    expect(rig.logs.map(({ msg }) => msg)).toContainEqual(
      expect.stringContaining('ActiveMQ refused a reply'),
    );
  });

  it('browse says that it may not have shown all', async () => {
    const [broker, queue] = [await connectTo(shared()), named(unique())];
    await broker.send(queue, numbered(1));
    expect(
      await drover(['browse', queue.name, '--json'], { env: serverEnv({ DROVER_BROKER: 'activemq' }) }),
    ).toEqual({
      code: 0,
      stdout: '{"id":"m1","headers":{},"body":"1"}\n',
      stderr: expect.stringMatching(/^Showed 1 message in \w+\. There may be more: .*maxBrowsePageSize/),
    });
  });
});

describe('on an ActiveMQ with no scheduler, and a small frame size', () => {
  let server: Awaited<ReturnType<typeof startActiveMq>>;
  beforeAll(
    async () =>
      void (server = await startActiveMq({ scheduler: false, query: '?wireFormat.maxFrameSize=100000' })),
  );
  afterAll(() => server.dispose());
  const servers = () => serversOn('activemq', { ACTIVEMQ_URL: server.url });

  it('that is reported, and a retry still waits its time, holds up nobody and outlasts its worker', async () => {
    const rig = await createRig(servers());
    const runs: [number, number][] = [];
    const routes = [
      route('work')
        .from<number>('queue:in', { concurrency: 1 })
        .retry({ attempts: 2, delay: 1500 })
        .tap(({ body }) => (runs.push([body, Date.now()]), body === 1 && Promise.reject(new Error('no')))),
    ];
    const first = await rig.start(routes);
    for (const number of [1, 2]) await rig.send('in', number, { headers: { mine: number } });
    await until(() => rig.count('completed') === 1);
    await first.stop();
    await rig.start(routes);

    const [dead] = await (await rig.listen('in.dead')).take(1);
    expect(Object.keys(dead.headers).filter((name) => /due|mine/.test(name))).toEqual(['mine']);
    expect(runs.map(([body]) => body)).toEqual([1, 2, 1]);
    expect(runs[2]![1] - runs[0]![1]).toBeGreaterThanOrEqual(1490);
    expect(rig.logs.filter(({ msg }) => msg.includes('has no scheduler'))).toHaveLength(2);
  });

  it('a batch waits for a retry that is parked while its stage is down', async () => {
    const rig = await createRig(servers());
    const work = vi.fn().mockRejectedValueOnce(new Error('once'));
    const routes = [
      route('split')
        .from('queue:in')
        .split(() => [1], { batch: 'b' })
        .to('queue:work'),
      route('work').from('queue:work').retry({ delay: 1000 }).tap(work).to('queue:join'),
      route('join').from('queue:join').gather('b', { idle: 1000 }).to('queue:out'),
    ];
    const [out, worker] = [await rig.listen('out'), await rig.start(routes, { only: ['work'] })];
    await rig.start(routes, { only: ['split', 'join'] });
    await rig.send('in', 1);
    await until(() => rig.count('retried') === 1);
    await worker.stop();
    const pastIdle = Date.now() + 7000;
    await until(() => out.received.length > 0 || Date.now() > pastIdle);
    await rig.start(routes, { only: ['work'] });
    expect(await out.take(1)).toMatchObject([{ body: { completedBy: 'batch' } }]);
  });

  it('a route that delays its messages is refused', async () => {
    const rig = await createRig(servers());
    await expect(rig.start([route('a').from('queue:in').to('queue:out?delay=1s')])).rejects.toThrow(
      'needs a broker that can delay a message, but ActiveMQ has no scheduler. Set schedulerSupport="true"',
    );
  });

  it('a message over the frame size is rejected, and others go on', async () => {
    const [broker, queue] = [await connectTo(servers()), named(unique())];
    const large = broker.send(queue, { ...numbered(0), body: Buffer.alloc(3_000_000) });
    const small = broker.send(queue, numbered(1));
    await expect(large).rejects.toMatchObject({ code: 'DROVER_TOO_LARGE' });
    await small;
    expect((await (await hold(broker, queue)).take(1))[0]?.message.id).toBe('m1');
  });
});

describe('an ActiveMQ of its own,', () => {
  let server: Awaited<ReturnType<typeof startActiveMq>>;
  beforeAll(async () => void (server = await startActiveMq()));
  afterAll(() => server.dispose());

  restartConformance(
    'it',
    () => server,
    () => serversOn('activemq', { ACTIVEMQ_URL: server.url }),
  );
});
