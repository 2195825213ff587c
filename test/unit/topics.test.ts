import { json, queue, route, topic } from 'drover';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { matchesKey } from '../../shared/brokers/keys.ts';
import { started } from '../support/basics.ts';

describe('a key pattern', () => {
  const byDefinition = ([first, ...rest]: string[], words: string[]): boolean => {
    if (first === undefined) return words.length === 0;
    if (first === '#')
      return (
        byDefinition(rest, words) || (words.length > 0 && byDefinition([first, ...rest], words.slice(1)))
      );
    return words.length > 0 && (first === '*' || first === words[0]) && byDefinition(rest, words.slice(1));
  };

  it('matches as its definition says', () => {
    const list = (...words: string[]) => fc.array(fc.constantFrom(...words), { maxLength: 5 });
    fc.assert(
      fc.property(list('a', 'b', '*', '#'), list('a', 'b', 'ab', '#'), (pattern, key) => {
        expect(matchesKey(pattern.join('.'), key.join('.'))).toBe(byDefinition(pattern, key));
      }),
      { numRuns: 5000 },
    );
  });

  it('ends for a key that would make a search backtrack for ever', () => {
    expect(matchesKey(`${'#.a.'.repeat(40)}b`, 'a.'.repeat(120) + 'c')).toBe(false);
  });
});

describe('the start is refused for', () => {
  const from = route('a').from('queue:in');
  it.each([
    ["option 'priority' must be a whole number, from 0 to 9", from.to('queue:q?priority=10&type=priority')],
    ["needs type: 'priority'", from.to('topic:t', { priority: 1 })],
    ["option 'delay' must be at most 30d", from.to('queue:q', { delay: '31d' })],
    ["option 'key' must be at most 255 bytes", from.to('topic:t', { key: 'é'.repeat(128) })],
    ["no option 'keys'. Did you mean 'key'?", from.to('topic:t?keys=a')],
    ['a request needs one responder', from.request('topic:t')],
    ['a request needs one responder', from.forward('topic:t')],
    ['a timeout in place of delay', from.request('queue:q?delay=1s')],
    ['cannot have a delay', from.to('rabbitmq:exchange:x?delay=1s')],
    ['names no exchange', from.to('rabbitmq:exchange:')],
    ['only a topic has keys', route('a').from('queue:q?keys=a')],
    ["option 'keys' must have a pattern", route('a').from('topic:t', { keys: [] })],
    ["has the pattern 'fr.>'", route('a').from('topic:t?keys=de.*,fr.>')],
    ["has the pattern 'fr*'", route('a').from('topic:t?keys=fr*')],
    ["has the pattern ''", route('a').from('topic:t?keys=')],
    ['Patterns go in the option keys', route('a').from('topic:t.*')],
    ["'queue:in' needs type: 'priority', as it has elsewhere", from.to('queue:in?type=priority')],
    ['only headers that a retry keeps', route('a').from('queue:q', { selector: "JMSXGroupID = 'a'" })],
    ['use keys', route('a').from('topic:t', { selector: 'a = 1' })],
  ])('%s', async (reason, wrong) => {
    await expect(started([wrong])).rejects.toThrow(reason);
  });

  it('parts that would go through a topic', async () => {
    const routes = [
      from.split(() => [1], { batch: 'b' }).to('topic:t'),
      route('join').from('topic:t').gather('b'),
    ];
    await expect(started(routes)).rejects.toThrow("sends parts of 'b' to a topic");
  });
});

describe('in the test kit', () => {
  it('a topic has its contract, and a delay follows the clock', async () => {
    const news = topic('news', json<{ n: number }>());
    const t = await started([route('a').from(news, { keys: 'eu.*' }).to('queue:out', { delay: '1h' })]);
    await t.send('topic:news?key=eu.fr', { n: 1 });
    await t.feed('topic:news?key=us.ny', { n: 2 });
    expect(await t.bodies('queue:out')).toEqual([]);
    await t.clock.advance('1h');
    expect(await t.bodies('queue:out')).toEqual([{ n: 1 }]);
  });

  it('each named broker has queues of its own', async () => {
    const t = await started([
      route('a')
        .from('activemq:q')
        .to(queue('q', json(), { broker: 'rabbitmq' })),
    ]);
    await t.feed('activemq:q', 1);
    expect([await t.bodies('rabbitmq:q'), await t.bodies('activemq:q')]).toEqual([[1], []]);
  });

  it("a callback's wrong result rejects its message, and names the option", async () => {
    const t = await started([
      route('a')
        .from<any>('queue:in')
        .to('queue:out', { delay: ({ body }) => body }),
    ]);
    await t.feed('queue:in', 'soon');
    expect(await t.messages('queue:in.dead')).toMatchObject([
      {
        headers: {
          drover_attempts: 1,
          drover_error: expect.stringContaining("option 'delay' must be a duration"),
        },
      },
    ]);
  });
});
