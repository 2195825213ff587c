import { json, queue, Reject, route, topic } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { range } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';
import type { Subject } from './subject.ts';

const bodies = (messages: any[]) => messages.map(({ body }) => body);

/** Topics, and what a message can be sent with. */
export function routingConformance({ name, servers, lacks }: Subject): void {
  describe(`routing, on ${name}`, () => {
    const events = topic('events', json<string>());
    const publisher = route('publish')
      .from<string>('queue:in', { concurrency: 1 })
      .to(events, { key: ({ body }) => body });

    it("gives each stage a copy of a topic by its keys, which the stage's replicas share", async () => {
      const rig = await createRig(servers());
      const reader = (stage: string, keys?: string[]) =>
        route(stage)
          .from(events, { concurrency: 1, ...(keys && { keys }) })
          .map(({ headers }) => headers.drover_key ?? '')
          .to(`queue:${stage}`);
      const routes = [publisher, reader('all'), reader('eu.v2', ['eu.#', '*.paid']), reader('short', ['*'])];
      await Promise.all([rig.start(routes), rig.start(routes, { only: ['all', 'eu.v2'] })]);
      const keys = [
        'eu',
        'eu.fr.paid',
        'eu.paid',
        'us.paid',
        'us.ny.paid',
        'europe',
        '',
        'a b,>.é',
        'eu.last',
        'last',
      ];
      for (const key of keys) await rig.send('in', key);

      const received = async (stage: string, count: number) => {
        const messages = await (await rig.listen(stage)).take(count);
        expect(messages.map(({ headers }) => headers)).toEqual(messages.map(() => ({})));
        return bodies(messages).sort();
      };
      expect(await received('all', 10)).toEqual(keys.toSorted());
      expect(await received('eu.v2', 5)).toEqual(['eu', 'eu.fr.paid', 'eu.last', 'eu.paid', 'us.paid']);
      expect(await received('short', 3)).toEqual(['eu', 'europe', 'last']);
    });

    it('keeps the copy of a stage that has never run, and retries and dead-letters in that copy alone', async () => {
      const rig = await createRig(servers());
      const [calm, failing] = [vi.fn(), vi.fn(() => Promise.reject(new Error('no')))];
      const routes = [
        publisher,
        route('calm').from(events).tap(calm),
        route('failing').from(events, { keys: 'a.*' }).retry({ attempts: 2, delay: 10 }).tap(failing),
      ];
      await rig.start(routes, { only: ['publish', 'calm'] });
      await rig.send('in', 'a.b');
      await until(() => rig.count('completed') === 2);
      await rig.start(routes, { only: ['failing'] });

      expect(await (await rig.listen('events.test.failing.dead')).take(1)).toMatchObject([
        { body: 'a.b', headers: { drover_key: 'a.b', drover_attempts: 2 } },
      ]);
      expect([calm.mock.calls.length, failing.mock.calls.length]).toEqual([1, 2]);
    });

    it('runs a message that is sent straight to a copy, and keeps one with no key from a pattern', async () => {
      const rig = await createRig(servers());
      await rig.start([route('read').from(events, { keys: 'a.*', concurrency: 1 }).to('queue:out')]);
      const whole = { ...rig.spec('events'), kind: 'topic' as const };
      const copy = { ...rig.spec('events.test.read'), subscription: { topic: whole, keys: ['a.*'] } };
      for (const [to, text] of [
        [whole, '"foreign"'],
        [copy, '"replayed"'],
      ] as const)
        await rig.broker.send(to, { id: text, body: Buffer.from(text), headers: {} });
      expect(bodies(await (await rig.listen('out')).take(1))).toEqual(['replayed']);
    });

    it('stops running what matches a pattern that the route has dropped, and takes a message that nobody wants', async () => {
      const rig = await createRig(servers());
      const routes = (keys: string) => [publisher, route('read').from(events, { keys }).to('queue:out')];
      await (await rig.start(routes('old'))).stop();
      await rig.start(routes('new'));
      for (const key of ['old', 'other', 'new']) await rig.send('in', key);
      expect(bodies(await (await rig.listen('out')).take(1))).toEqual(['new']);
    });

    it('serves a priority queue highest first, and in order within a priority', async () => {
      const rig = await createRig(servers());
      const urgent = queue('urgent', json<[number | null, string]>(), { type: 'priority' });
      const routes = [
        route('send')
          .from<[number | null, string]>('queue:in', { concurrency: 1 })
          .to(urgent, { priority: ({ body }) => body[0] ?? undefined }),
        route('read')
          .from(urgent, { concurrency: 1 })
          .map(({ body }) => body[1])
          .to('queue:out'),
      ];
      await rig.start(routes, { only: ['send'] });
      for (const body of [
        [0, 'e'],
        [null, 'c'],
        [9, 'a'],
        [4, 'd'],
        [9, 'b'],
      ])
        await rig.send('in', body);
      await until(() => rig.count('completed') === 5);
      await rig.start(routes, { only: ['read'] });
      expect(bodies(await (await rig.listen('out')).take(5)).join('')).toBe('abcde');
    });

    it('delays each message by its own time, on a queue and on a topic', async () => {
      const rig = await createRig(servers());
      const delay = ({ body }: any) => body;
      const arrived = ({ body, headers }: any) => ({ wait: body, at: Date.now(), headers });
      await rig.start([
        route('send')
          .from('queue:in')
          .to('queue:later', { delay })
          .to('topic:later', { delay, key: 'k' })
          .to('topic:unread', { delay }),
        route('queue').from('queue:later').map(arrived).to('queue:out'),
        route('topic').from('topic:later', { keys: 'k' }).map(arrived).to('queue:out'),
      ]);
      const sentAt = Date.now();
      for (const wait of [86_400_000, 1270, 0, 333]) await rig.send('in', wait);

      const seen = bodies(await (await rig.listen('out')).take(6));
      expect(seen.map(({ wait }) => wait).sort((a, b) => a - b)).toEqual([0, 0, 333, 333, 1270, 1270]);
      expect(seen.filter(({ wait, at }) => at < sentAt + wait)).toEqual([]);
      expect(new Set(seen.map(({ headers }) => JSON.stringify(headers)))).toEqual(
        new Set(['{}', '{"drover_key":"k"}']),
      );
    });

    it('drops a message that has expired, and lets no expiry pass to a dead letter or the next queue', async () => {
      const rig = await createRig(servers());
      const routes = [
        route('send')
          .from<number>('queue:in', { concurrency: 1 })
          .to('queue:fresh', { expiresIn: ({ body }) => body }),
        route('read')
          .from('queue:fresh', { concurrency: 1 })
          .to('queue:out')
          .tap(() => Promise.reject(new Reject('no'))),
      ];
      await rig.start(routes, { only: ['send'] });
      for (const lifetime of [1, 600_000]) await rig.send('in', lifetime);
      await until(() => rig.count('completed') === 2);
      await rig.start(routes, { only: ['read'] });

      for (const queueName of ['out', 'fresh.dead']) {
        const [message] = await (await rig.listen(queueName)).take(1);
        expect([message.body, message.headers.drover_expires]).toEqual([600_000, undefined]);
      }
    });

    it('lets a batch wait for delayed parts, and tells it of those that expire', async () => {
      const rig = await createRig(servers());
      const routes = [
        route('split')
          .from<number[]>('queue:in')
          .split(({ body }) => body, { batch: 'b' })
          .to('queue:parts', {
            delay: ({ body }) => body * 2500,
            expiresIn: ({ body }) => (body ? '1h' : 1),
          }),
        route('join').from('queue:parts').gather('b', { idle: 500 }).to('queue:out'),
      ];
      await rig.start(routes, { only: ['split'] });
      await rig.send('in', range(2));
      await until(() => rig.count('completed') === 1);
      await rig.start(routes, { only: ['join'] });
      expect(await (await rig.listen('out')).take(1)).toMatchObject([
        { body: { completedBy: 'batch', parts: [{ body: 1 }], failed: [{ error: 'The message expired' }] } },
      ]);
    });

    it(
      lacks.includes('selectors') ? 'refuses a selector at the start' : 'shares a queue by selectors',
      async () => {
        const rig = await createRig(servers());
        const work = vi.fn().mockRejectedValueOnce(new Error('once'));
        const starting = rig.start([
          route('large')
            .from('queue:in', { selector: "size > 9 AND land = 'é'" })
            .retry({ delay: 10 })
            .tap(work)
            .to('queue:large'),
          route('small').from('queue:in', { selector: 'size <= 9' }).to('queue:small'),
        ]);
        if (lacks.includes('selectors')) {
          await expect(starting).rejects.toThrow(
            "Stage 'large': 'queue:in' needs a broker that can read by a selector, but only ActiveMQ has selectors",
          );
          return;
        }
        await starting;
        for (const [size, land] of [
          [50, 'other'],
          [10, 'é'],
          [2, 'é'],
        ] as const)
          await rig.send('in', size, { headers: { size, land } });
        expect(bodies(await (await rig.listen('large')).take(1))).toEqual([10]);
        expect(bodies(await (await rig.listen('small')).take(1))).toEqual([2]);
        expect(bodies(await (await rig.listen('in')).take(1))).toEqual([50]);
      },
    );
  });
}
