import { PassThrough, Readable } from 'node:stream';
import { browse, fleet, json, protobuf, queue, Reject, route, startFleet } from 'drover';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { roughDuration } from '../../shared/core/duration.ts';
import { Settings } from '../../shared/core/settings.ts';
import { fromRaw, toRaw } from '../../shared/endpoints/queue/raw.ts';
import { deadCopy, wrapped } from '../../shared/endpoints/queue/dead-copy.ts';
import type { FleetAccess } from '../../shared/operations/access.ts';
import { readable } from '../../shared/operations/bodies.ts';
import { testOf } from '../../shared/operations/browse.ts';
import { Census } from '../../shared/operations/census.ts';
import type { Repair } from '../../shared/operations/dead/choice.ts';
import { DeadLetters } from '../../shared/operations/dead/index.ts';
import { groupByError, type Selection, toLetter } from '../../shared/operations/dead/letters.ts';
import { Pacer } from '../../shared/operations/dead/pacer.ts';
import { Group, listGroups, shelvesOf } from '../../shared/operations/groups.ts';
import { Publication } from '../../shared/operations/publication.ts';
import { QueueAccess } from '../../shared/operations/queues.ts';
import { planTopology } from '../../shared/operations/topology/plan.ts';
import { collect, failing, range, recordingLog, started } from '../support/basics.ts';
import { operated } from '../support/operated.ts';
import { latch, until } from '../support/until.ts';

const NEVER = new AbortController().signal;
const FAILURE = { stage: 'work', step: 'tap1', error: 'Broken', code: 'ERROR', attempts: 5 };

async function repair(
  access: FleetAccess,
  stage: string,
  wanted: Repair = { action: 'replay' },
  selection: Selection = {},
) {
  const dead = await DeadLetters.open(stage, access);
  const choice = await dead.choose(selection, wanted);
  await choice.carryOut(NEVER);
  return { done: choice.done, notes: [...dead.remarks.notes] };
}

describe('dead letters', () => {
  it('of a split go back to that step, and their neighbours are not run again', async () => {
    const [seen, once] = [[] as unknown[], failing(new Reject('Not yet'), 1)];
    const { rig, access } = await operated([
      route('work')
        .from<number[]>('queue:in')
        .split(({ body }) => body.map(BigInt))
        .tap(({ body }) => (body === 2n && once(), seen.push(body))),
    ]);
    await rig.send('in', [1, 2, 3]);
    await until(() => rig.count('completed') === 1);
    expect(await collect((await DeadLetters.open('work', access)).letters())).toMatchObject([
      { body: 2n, error: 'Not yet' },
    ]);
    expect((await repair(access, 'work')).done).toBe(1);
    await until(() => seen.length === 3);
    expect(seen).toEqual([1n, 3n, 2n]);
  });

  it("of a topic go back to the stage's own copy alone", async () => {
    const [once, seen] = [failing(new Reject('Not yet'), 1), [] as string[]];
    const { rig, access } = await operated([
      route('send').from('queue:in').to('topic:news', { key: 'eu.fr' }),
      route('work')
        .from('topic:news', { keys: 'eu.*' })
        .tap(once)
        .tap(() => seen.push('work')),
      route('other')
        .from('topic:news')
        .tap(() => seen.push('other')),
    ]);
    await rig.send('in', 1);
    await until(() => rig.count('dead') === 1);
    await repair(access, 'work');
    await until(() => seen.length === 2);
    expect(seen).toEqual(['other', 'work']);
  });

  it('that fail again at once are replayed once, not for ever', async () => {
    const { rig, access } = await operated([
      route('work')
        .from('queue:in')
        .tap(failing(new Reject('Never'))),
    ]);
    await Promise.all(range(1200).map((n) => rig.send('in', n)));
    await until(() => rig.count('dead') === 1200);
    expect((await repair(access, 'work')).done).toBe(1200);
    await until(() => rig.count('dead') === 2400);
    expect(await rig.depth('in.dead')).toBe(1200);
  });

  it('are unwrapped, and stay if they are of another stage or of a queue that nobody reads', async () => {
    const seen: unknown[] = [];
    const reader = (name: string) =>
      route(name)
        .from('queue:in')
        .tap(({ body, headers }) => seen.push([body, headers]));
    const { rig, access } = await operated([reader('work'), reader('other')]);
    const message = {
      id: 'a',
      body: Buffer.from('1'),
      contentType: 'application/json',
      headers: { big: 'x', drover_attempt: 5 },
    };
    const [own, dead] = [rig.spec('in').name, rig.spec('in.dead')];
    await rig.broker.send(dead, deadCopy(wrapped(message), own, FAILURE));
    await rig.broker.send(dead, deadCopy({ ...message, id: 'b' }, own, { ...FAILURE, stage: 'other' }));
    await rig.broker.send(dead, deadCopy({ ...message, id: 'c' }, 'elsewhere', FAILURE));

    expect(await repair(access, 'work')).toEqual({
      done: 1,
      notes: [expect.stringContaining("It came from 'elsewhere'")],
    });
    await until(() => seen.length === 1);
    expect([seen, rig.settled[0]?.work.attempt]).toEqual([[[1, { big: 'x' }]], 1]);
    expect((await repair(access, 'work', { action: 'drop' })).done).toBe(1);
    expect((await collect(rig.broker.browse(dead, { limit: 9 }))).map(({ id }) => id)).toEqual(['b']);
  });

  it('take a new body one at a time, and stay if it does not fit a binary contract', async () => {
    const seen: any[] = [];
    const priced = queue(
      'in',
      protobuf<any>(new URL('../../topology/orders.proto', import.meta.url), 'orders.PricedLine'),
    );
    const { rig, access } = await operated([
      route('work')
        .from(priced)
        .tap(({ body }) => seen.push([body.quantity, body.orderId])),
    ]);
    for (const id of 'ab') await rig.send('in', Buffer.of(255), { id });
    await until(() => rig.count('dead') === 2);
    const edit = (body: string, ids?: string[]) =>
      repair(access, 'work', { action: 'replay', body: { body: Buffer.from(body) } }, { ids });
    await expect(edit('{}')).rejects.toThrow('A new body is for one dead letter');
    await expect(edit('{"quantity":"many"}', ['a'])).rejects.toThrow(/does not fit.*the rest are kept/);
    await expect(edit('not JSON', ['a'])).rejects.toThrow('The new body cannot be used');
    expect(await rig.depth('in.dead')).toBe(2);
    await expect(edit('{"orderID":"1"}', ['a'])).rejects.toThrow(
      "PricedLine has no field 'orderID'. Did you mean 'orderId'?",
    );
    await edit('{"quantity":"7","order_id":"1"}', ['b']);
    await until(() => seen.length === 1);
    expect(seen).toEqual([[7n, '1']]);
  });

  it('that came after the choice are not touched, whatever their place and id', async () => {
    const { rig, access } = await operated([route('work').from('queue:in')]);
    const bury = (id: string, body: number) => rig.send('in.dead', body, { id });
    await bury('a', 1);
    await bury('b', 2);
    const choice = await (await DeadLetters.open('work', access)).choose({}, { action: 'drop' });
    await repair(access, 'work', { action: 'drop' }, { ids: ['a'] });
    await bury('a', 3);
    await choice.carryOut(NEVER);
    expect([choice.done, await collect((await DeadLetters.open('work', access)).letters())]).toMatchObject([
      1,
      [{ id: 'a', body: 3 }],
    ]);

    await bury('a', 4);
    await expect(
      repair(access, 'work', { action: 'replay', body: { body: Buffer.from('5') } }, { ids: ['a'] }),
    ).rejects.toThrow('is for one dead letter');
  });

  it('that name no stage, or an old one, belong to the stage of their queue', async () => {
    const { rig, access } = await operated([route('work').from('queue:in').pollEnrich('queue:spare')]);
    await rig.send('in.dead', 1);
    await rig.send('spare.dead', 2, { headers: { drover_stage: 'renamed' } });
    const { groups } = await groupByError((await DeadLetters.open(undefined, access)).letters());
    expect(groups).toMatchObject([{ stage: 'work', count: 2 }]);
    expect((await new Census(access).take()).rows[0]).toMatchObject({ dead: 2 });
    expect((await repair(access, 'work', { action: 'drop' }, { errorKey: groups[0]!.key })).done).toBe(2);
    await expect(repair(access, 'work', { action: 'drop' }, { errorKey: 'mistyped' })).rejects.toThrow(
      "No dead letter has the error 'mistyped'",
    );
    await expect(repair(access, 'mistyped.dead')).rejects.toThrow('There is no queue named');
  });

  it('are grouped by the shape of their error', async () => {
    const errors = [
      'No product 7',
      'No product a-12',
      "No user 'ann'",
      "No user 'bob'",
      'GET /a/1 answered 404',
      'GET /a/2 answered 404',
      'GET /a/1 answered 503',
    ];
    const letters = errors.map((error) =>
      toLetter({ id: error, body: 1, headers: { drover_error: error } }, 'work'),
    );
    expect(
      (await groupByError(Readable.from(letters))).groups.map(({ error, count }) => [error, count]),
    ).toEqual([
      ['No product 7', 2],
      ["No user 'ann'", 2],
      ['GET /a/1 answered 404', 2],
      ['GET /a/1 answered 503', 1],
    ]);
  });

  it('of a mistyped stage are an error, not an empty list', async () => {
    const { access } = await operated([route('work').from('queue:in')]);
    await expect(DeadLetters.open('wrok', access)).rejects.toThrow(
      "There is no stage 'wrok'. Did you mean 'work'?",
    );
  });
});

describe('the census and the plan', () => {
  it('know every queue that a stage makes', async () => {
    const { rig, access } = await operated([
      route('work')
        .from<number[]>('topic:in')
        .split(({ body }) => body)
        .choice((c) =>
          c.when(
            () => true,
            (b) => b.delay('1h'),
          ),
        )
        .delay(10)
        .to('seda:later')
        .pollEnrich('queue:spare'),
      route('later').from('seda:later').to('queue:out'),
      route('copy').from(browse('queue:out')),
    ]);
    const plan = await planTopology(access, { apply: false });
    const own = ['in.test.work', 'work.split1', 'work.delay1', 'later.from', 'copy.from'].flatMap((name) => [
      name,
      `${name}.suspect`,
    ]);
    const others = ['in.test.work.dead', 'later.dead', 'copy.dead', 'spare', 'spare.dead', 'out'];
    expect(plan.map(({ name, action }) => `${action} ${name.slice(rig.prefix.length)}`).sort()).toEqual(
      [...own, ...others].map((name) => `keep ${name}`).sort(),
    );
  });

  it('count what is ready, in flight, retrying and dead, and give a rate from the second count on', async () => {
    const { opened, open } = latch();
    onTestFinished(open);
    const step = ({ body }: any) =>
      body === 'hold' ? opened : Promise.reject(body === 'bad' ? new Reject('Bad') : new Error('Later'));
    const { rig, access } = await operated([
      route('work')
        .from('queue:in', { concurrency: 2 })
        .retry({ delay: '3s', attempts: 2 })
        .tap(step)
        .to('queue:out'),
    ]);
    const census = new Census(access);
    expect((await census.take()).rows[0]).toMatchObject({ rateIn: null, rateOut: null });
    for (const body of ['bad', 'later', 'hold', 'hold', 'hold']) await rig.send('in', body);
    await until(async () => rig.settled.length === 2 && (await rig.depth('in')) === 1);
    const { rows } = await census.take();
    expect(rows).toMatchObject([
      { stage: 'work', queue: 'in', ready: 1, inFlight: 2, retrying: 1, dead: 1, consumers: 1 },
      { stage: undefined, queue: 'out', ready: 0, consumers: 0, dead: undefined },
    ]);
    expect(rows[0]!.rateIn! / rows[0]!.rateOut!).toBeCloseTo(5 / 2, 0);
    open();
    await until(() => rig.count('dead') === 2);
  });
});

it('a batch that is still being split is neither ended nor dropped, and one that waits is ended with what it lacks', async () => {
  const [split, hold, batches] = [latch(), latch(), [] as any[]];
  onTestFinished(hold.open);
  async function* parts() {
    yield* [0, 1, 2];
    await split.opened;
  }
  const { rig, access } = await operated([
    route('cut').from('queue:in').split(parts, { batch: 'b' }).to('queue:parts'),
    route('join')
      .from<number>('queue:parts')
      .tap(({ body }) => (body === 1 ? hold.opened : undefined))
      .gather('b')
      .tap(({ body }) => batches.push(body)),
  ]);
  await rig.send('in', 1, { headers: { drover_file_name: 'a.csv' } });
  const shelves = await shelvesOf(access.graph.fleet.routes, access);
  const row = async () => (await collect(listGroups(shelves)))[0];
  await until(async () => (await row())?.parts === 2);
  const group = () => Group.find(shelves, 'a.csv', 5);
  for (const action of ['complete', 'drop'] as const)
    await expect((await group())[action]()).rejects.toThrow('it is still being split');

  split.open();
  await until(async () => (await row())?.state === 'open');
  expect([await row(), (await group()).contents]).toMatchObject([
    { size: 3, missing: 1 },
    { firstMissing: [1], firstBodies: [0, 2] },
  ]);
  await (await group()).complete();
  await until(() => batches.length === 1);
  expect(batches).toMatchObject([{ completedBy: 'force', missing: [1] }]);
});

describe('a publication', () => {
  async function setUp() {
    const { rig, access } = await operated([route('work').from('queue:other')]);
    return { rig, publication: new Publication(await QueueAccess.open('in', access), fromRaw) };
  }
  const line = toRaw({ id: 'a', headers: {}, body: Buffer.of(1) });

  it.each([
    ['{"n":1}', 'It is not a message that --raw has printed'],
    [line.replace('"raw":1', '"raw":2'), 'It is in a raw form that this version does not know'],
    [line.replace('AQ==', 'A*Q='), 'base64: is not base64'],
    [line.replace('"id"', '"ID"'), 'Unrecognized key: "ID"'],
    [line.slice(0, -3), 'The body is not valid JSON'],
  ])('stops at the raw line %s', async (bad, reason) => {
    const { rig, publication } = await setUp();
    const sending = publication.send(
      Readable.from([Buffer.from([line, '', bad, line].join('\n'))]),
      undefined,
      NEVER,
    );
    await expect(sending).rejects.toThrow(new RegExp(`^Line 3: ${reason}.*Sent: 1 message$`));
    expect(await rig.depth('in')).toBe(1);
  });

  it('that is stopped while it waits for input says how far it came', async () => {
    const { publication } = await setUp();
    const [input, stop] = [new PassThrough(), new AbortController()];
    const sending = publication.send(input, 'utf-8', stop.signal);
    input.write(`${line}\n${line}\n${line.slice(0, 9)}`);
    await until(() => publication.sent === 2);
    stop.abort();
    await expect(sending).rejects.toThrow('Stopped after line 2. Sent: 2 messages');
  });
});

describe('browsing from code', () => {
  it('gives the messages that pass, and says how many there were', async () => {
    const running = await startFleet(
      fleet({ name: 'test', routes: [route('work').from('queue:in').to('browse:last?size=2')] }),
      { broker: 'memory', log: recordingLog().log },
    );
    onTestFinished(() => running.stop());
    const numbers = queue('numbers', json<{ n: number }>());
    for (const n of range(5)) await running.send(numbers, { n }, { id: `m${n}` });
    const look = running.browse(numbers, { where: ({ body }) => body.n > 1, limit: 2 });
    expect([await collect(look), look.seen, look.waiting]).toEqual([
      [2, 3].map((n) => ({ id: `m${n}`, headers: {}, body: { n } })),
      5,
      5,
    ]);
    expect(await collect(running.browse('numbers', { where: '${body.n} == 4' }))).toHaveLength(1);
    await expect(collect(running.browse('numbers', { limt: 1 } as never))).rejects.toThrow(
      "Did you mean 'limit'?",
    );

    for (const n of range(3)) await running.request('queue:in', n);
    expect((await collect(running.browse('browse:last'))).map(({ body }) => body)).toEqual([1, 2]);
  });

  it('a route goes through a queue at each period, and keeps what it cannot read', async () => {
    const seen: string[] = [];
    const t = await started([
      route('copy')
        .from(browse(queue('orders', json(z.number())), { poll: '1h' }))
        .tap(({ id }) => seen.push(id)),
    ]);
    for (const [id, body] of Object.entries({ a: 1, b: 'two', c: 3 }))
      await t.send('queue:orders', body, { id });
    await t.clock.advance('90m');
    expect(seen).toEqual(['a', 'c', 'a', 'c']);
    const kept = { id: 'b', body: { content: '"two"', contentType: 'application/json' } };
    expect(await t.messages('queue:copy.dead')).toMatchObject([kept, kept]);
  });

  it.each([
    ['browse:orders', "must name a queue, as in 'browse:queue:orders'"],
    ['browse:topic:news', 'must name a queue'],
    ['browse:queue:orders?poll=1s', "option 'poll' must be a duration of 60000ms or more"],
  ])('a route from %s is refused', async (uri, reason) => {
    await expect(started([route('copy').from(uri)])).rejects.toThrow(reason);
  });
});

it('a long number is shown and found by all its digits, and JSON that is too deep as its text', async () => {
  const read = (text: string) =>
    readable({ id: 'a', headers: {}, contentType: 'application/json', body: Buffer.from(text) }, undefined);
  const body = await read('{"id":1234567890123456789,"n":1}');
  const finds = (digits: string) =>
    testOf(`\${body.id} == ${digits}`, new Settings({ fleet: 'test' }))({ id: 'a', headers: {}, body });
  expect([body, finds('1234567890123456789'), finds('1234567890123456788')]).toEqual([
    { id: '1234567890123456789', n: 1 },
    true,
    false,
  ]);
  const deep = '['.repeat(20_000) + ']'.repeat(20_000);
  expect(await read(deep)).toBe(deep);
});

it('a paced replay gives no more turns while its sends are held up', async () => {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const [pacer, events] = [new Pacer(3, stop.signal), [] as string[]];
  await pacer.turn();
  const second = pacer.turn().then(() => events.push('second turn'));
  // A pacer with the same rate, and nothing held up, has had two more by then.
  const other = new Pacer(3, stop.signal);
  for (let turns = 0; turns < 3; turns++) await other.turn().then(() => other.finished());
  events.push('first finished');
  pacer.finished();
  await second;
  expect(events).toEqual(['first finished', 'second turn']);
});

it('an age is shown in its two largest units', () => {
  expect([999, 59_000, 200_000, 3_605_000, 90_000_000].map(roughDuration)).toEqual([
    '0s',
    '59s',
    '3m 20s',
    '1h 0m',
    '1d 1h',
  ]);
});
