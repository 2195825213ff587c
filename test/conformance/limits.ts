import { route } from 'drover';
import { describe, expect, it } from 'vitest';
import { collect, range } from '../support/basics.ts';
import { setLimits } from '../support/limits.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';
import type { Subject } from './subject.ts';

const nested = (depth: number): any => (depth === 0 ? 0 : [nested(depth - 1)]);
const many = (count: number) => Object.fromEntries(range(count).map((number) => [`h${number}`, 1]));

export function limitConformance({ name, servers }: Subject): void {
  describe(`past a limit, on ${name},`, () => {
    const CASES: [string, (size: number) => { body: unknown; headers?: any }][] = [
      ['BODY_SIZE', (size) => ({ body: { a: 'x'.repeat(size - 8) } })],
      ['HEADERS', (size) => ({ body: 0, headers: many(size) })],
      ['HEADER_SIZE', (size) => ({ body: 0, headers: { a: 'x'.repeat(size - 1) } })],
      ['NESTING', (size) => ({ body: nested(size) })],
      ['NESTING', (size) => ({ body: 0, headers: { a: nested(size) } })],
    ];

    it.each(CASES)(
      'a message is kept whole, with the name of %s, and one at the limit is retried and passes',
      async (limit, make) => {
        setLimits({ [limit]: 50 });
        const rig = await createRig(servers());
        let runs = 0;
        const relay = route('relay')
          .from('queue:in')
          .retry({ delay: 10 })
          .tap(() => runs++ === 0 && Promise.reject(new Error('Once')))
          .to('queue:out');
        await rig.start([relay]);
        const [over, at] = [make(51), make(50)];
        for (const { body, headers = {} } of [over, at]) await rig.send('in', body, { headers });

        const [dead] = await (await rig.listen('in.dead', { decode: false })).take(1);
        expect([String(Buffer.from(dead.body)), dead.headers]).toMatchObject([
          JSON.stringify(over.body),
          { ...over.headers, drover_error_code: 'DROVER_TOO_LARGE', drover_attempts: 1 },
        ]);
        expect(dead.headers.drover_error).toContain(`the limit of DROVER_MAX_${limit}`);
        expect([await (await rig.listen('out')).take(1), runs]).toMatchObject([[at], 2]);
      },
    );

    it('an output or a reply is not sent, and its input is kept', async () => {
      setLimits({ BODY_SIZE: '1KB' });
      const rig = await createRig(servers());
      const large = () => 'x'.repeat(1025);
      await rig.start([
        route('send').from('queue:send').map(large).to('queue:out'),
        route('ask').from('queue:ask').request('queue:answer').to('queue:out'),
        route('answer').from('queue:answer').map(large),
      ]);
      for (const queue of ['send', 'ask']) {
        await rig.send(queue, 1);
        expect(await (await rig.listen(`${queue}.dead`)).take(1)).toMatchObject([
          {
            body: 1,
            headers: { drover_error: expect.stringContaining('over 1KB, the limit of DROVER_MAX_BODY_SIZE') },
          },
        ]);
      }
      expect(await rig.depth('out')).toBe(0);
    });

    it('a request waits for room, and uses no attempt', async () => {
      setLimits({ PENDING_REQUESTS: 3 });
      const [rig, held] = [await createRig(servers()), latch()];
      const worker = await rig.start([
        route('ask')
          .from('queue:in')
          .retry({ attempts: 1, delay: 100 })
          .request('queue:echo')
          .to('queue:out'),
        route('echo')
          .from('queue:echo')
          .tap(() => held.opened),
      ]);
      await Promise.all(range(5).map((number) => rig.send('in', number)));
      await until(() => rig.logs.some(({ msg }) => msg.includes('the limit of DROVER_MAX_PENDING_REQUESTS')));
      expect(worker.connections.requests.pending).toBe(3);
      held.open();
      expect((await (await rig.listen('out')).take(5)).map(({ body }) => body).sort()).toEqual(range(5));
    });

    it('a message that its group has no room for is kept, and counts when it is sent again', async () => {
      setLimits({ GROUP_SIZE: 2, OPEN_GROUPS: 2 });
      const rig = await createRig(servers());
      await rig.start([
        route('tally')
          .from<string>('queue:in', { concurrency: 1 })
          .retry({ attempts: 2, delay: 10 })
          .aggregate({ by: ({ body }) => body[0], until: ({ body }) => body.endsWith('!') })
          .to('queue:out'),
      ]);
      const send = (body: string) => rig.send('in', body, { id: body });
      for (const body of ['a1', 'a2', 'a3', 'b1', 'c!']) await send(body);
      expect(await (await rig.listen('in.dead')).take(2)).toMatchObject([
        {
          body: 'a3',
          headers: { drover_error: expect.stringContaining('DROVER_MAX_GROUP_SIZE'), drover_attempts: 1 },
        },
        {
          body: 'c!',
          headers: { drover_error: expect.stringContaining('DROVER_MAX_OPEN_GROUPS'), drover_attempts: 2 },
        },
      ]);
      setLimits({ GROUP_SIZE: 4, OPEN_GROUPS: 3 });
      for (const body of ['c!', 'a3', 'a!']) await send(body);
      const groups = await (await rig.listen('out')).take(2);
      expect(groups.map(({ body }) => body).sort()).toEqual([['a1', 'a2', 'a3', 'a!'], ['c!']]);
    });

    it('a split is given up at too many parts, and waits while too many batches are open', async () => {
      setLimits({ GROUP_SIZE: 3, OPEN_GROUPS: 1 });
      const rig = await createRig(servers());
      const routes = [
        route('split')
          .from<number>('queue:in', { concurrency: 1 })
          .retry({ attempts: 1, delay: 100 })
          .split(({ body }) => range(body), { batch: 'b' })
          .to('queue:parts'),
        route('join')
          .from('queue:parts')
          .gather('b')
          .map(({ body }) => `${body.parts.length} ${body.completedBy}`)
          .to('queue:out'),
      ];
      await rig.start(routes, { only: ['split'] });
      for (const size of [4, 2]) await rig.send('in', size);
      await until(() => rig.logs.some(({ msg }) => /Will retry.*DROVER_MAX_OPEN_GROUPS/.test(msg)));
      await rig.start(routes, { only: ['join'] });
      expect((await (await rig.listen('out')).take(2)).map(({ body }) => body).sort()).toEqual([
        '2 batch',
        '3 aborted',
      ]);
      expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
        { body: 4, headers: { drover_error: expect.stringContaining('DROVER_MAX_GROUP_SIZE') } },
      ]);
    });

    it('a group that is too large to read whole is parked, and one that is streamed is not', async () => {
      setLimits({ BODY_SIZE: '1KB' });
      const rig = await createRig(servers());
      await rig.start([
        route('whole').from('queue:whole').aggregate({ size: 3 }).to('queue:out'),
        route('streamed')
          .from<string>('queue:streamed')
          .aggregate({ size: 3, stream: true })
          .map(async ({ body }) => (await collect(body)).length)
          .to('queue:out'),
      ]);
      for (const queue of ['whole', 'streamed'])
        for (const digit of '123') await rig.send(queue, digit.repeat(500));
      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 3 }]);
      await until(() => rig.count('dead', 'emission') === 1);
      expect(rig.logs.map(({ msg }) => msg).join()).toContain(
        'DROVER_MAX_BODY_SIZE. Give its step stream: true',
      );
    });
  });
}
