import { fleet, json, queue, route } from 'drover';
import { type Advice, routeCoverage, testFleet } from 'drover/testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { failing } from '../../support/basics.ts';

const add = (text: string) => (b: any) => b.map(({ body }: any) => body + text);
const letters = fleet({
  name: 'f',
  routes: [
    route('r')
      .from(queue('in', json(z.string())))
      .pipe(add('a'))
      .id('first')
      .choice((c) => c.otherwise((b) => add('b')(b).to('queue:x')))
      .pipe(add('c'))
      .to('queue:y?key=k'),
  ],
});

async function advised(advice: (a: Advice) => Advice, input = 'queue:in') {
  const t = testFleet(letters, { broker: 'memory' }).advise('r', advice);
  const sends = t.spy('*');
  await t.start();
  const result = await t.request(input, '');
  await t.stop();
  return `${result as any} ${sends.received.length}`;
}

describe('advice', () => {
  it.each<[string, (a: Advice) => Advice, string]>([
    ['nothing', (a) => a, 'abc 2'],
    ['by id', (a) => a.replace('first', add('A')), 'Abc 2'],
    ['by a pattern of ids', (a) => a.remove('map*'), 'a 2'],
    ['by URI', (a) => a.replace({ uri: 'queue:x' }, add('X')), 'abXc 1'],
    ['by type', (a) => a.after({ type: 'map' }, add('.')), 'a.b.c. 2'],
    ['by index', (a) => a.before({ type: 'map', index: -1 }, add('.')), 'ab.c 2'],
    ['by a range', (a) => a.remove({ type: 'map', index: [0, 1] }), 'c 2'],
    ['by depth', (a) => a.remove({ type: 'map', maxDepth: 1 }), 'b 2'],
    ['at the ends', (a) => a.addFirst(add('<')).addLast(add('>')), '<abc> 2'],
    ['before sends', (a) => a.interceptSend('queue:*', add('!')), 'ab!c! 2'],
    ['in place of sends', (a) => a.interceptSend('queue:y', add('!'), { skip: true }), 'abc! 1'],
    ['in turn', (a) => a.addLast(add('1')).replace('advice1.*', add('2')), 'abc2 2'],
  ])('changes %s, and no other test sees that', async (_, advice, result) => {
    expect([await advised(advice), await advised((a) => a)]).toEqual([result, 'abc 2']);
  });

  it('replaces the input, with its contract if the new one is a queue', async () => {
    expect(await advised((a) => a.replaceFrom('direct:start'), 'direct:start')).toBe('abc 2');
    const t = testFleet(letters, { broker: 'memory' }).advise('r', (a) => a.replaceFrom('queue:other'));
    await t.start();
    await expect(t.request('queue:other', 1)).rejects.toThrow('expected string');
    await t.stop();
  });

  it('that matches nothing lists the ids that there are', async () => {
    await expect(advised((a) => a.remove({ id: 'frist' }))).rejects.toThrow(
      `The advice {"id":"frist"} matches no step of 'r'. Its steps are: first, choice1, map2, to1 (queue:x), map3, to2 (queue:y?key=k)`,
    );
    await expect(advised((a) => a.remove({ type: 'map', index: 3 }))).rejects.toThrow('matches no step');
    await expect(advised((a) => a.remove({ kind: 'map' } as any))).rejects.toThrow(
      "A selector has no 'kind'",
    );
    await expect(
      testFleet(letters)
        .advise('rr', (a) => a)
        .start(),
    ).rejects.toThrow("no route 'rr'. Did you mean 'r'?");
  });
});

describe('coverage', () => {
  const branching = fleet({
    name: 'f',
    routes: [
      route('r')
        .from<number>('queue:in')
        .filter('${body} > 0')
        .choice((c) =>
          c
            .when('${body} == 1', (b) => b)
            .when('${body} == 2', (b) =>
              b.try(
                (i) => i.tap(failing()),
                (h) => h.catch(Error, (i) => i),
              ),
            ),
        )
        .validate('${body} < 9')
        .onError(Error, { handled: true }),
    ],
  });

  it('adds up tests, and names the steps and branches that none reached', async () => {
    const coverage = routeCoverage(branching);
    async function run(body: number) {
      const t = testFleet(branching, { coverage, broker: 'memory' });
      await t.start();
      await t.request('queue:in', body);
      await t.stop();
    }
    await run(1);
    expect(coverage.report().split('\n  not reached: ')).toEqual([
      'r: 4 of 11 steps and branches',
      'filter1 drops',
      'choice1 when 2',
      'try1',
      'tap1',
      'try1 catch 1',
      'choice1 takes no branch',
      'onError 1',
    ]);
    for (const body of [0, 2]) await run(body);
    expect(coverage.missed).toEqual(['r: choice1 takes no branch', 'r: onError 1']);
    expect(() => coverage.assertComplete()).toThrow('not reached: onError 1');
    await run(9);
    expect(() => coverage.assertComplete()).not.toThrow();
  });
});
