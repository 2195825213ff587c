import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { fleet, Reject, route, sql, SqlError } from 'drover';
import { testFleet } from 'drover/testing';
import { describe, expect, it } from 'vitest';
import { databaseWith } from '../../examples/with-servers/database.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { importPeer } from '../../shared/core/peers.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { collect, failing, hang, range, started } from '../support/basics.ts';
import { startProxy } from '../support/proxy.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';

const TABLE = 'create table t (id int primary key, note text, done boolean default false)';
const steps = () => route('call').from('direct:call');

async function setUp(definitions = TABLE) {
  const database = await databaseWith(definitions);
  const ids = async (where = 'true') =>
    (await database.rows(`select id from t where ${where} order by id`)).map(({ id }) => id);
  const run = async (text: string | string[], body: unknown, options = {}) =>
    (await started([steps().request(sql(text, { url: database.url, ...options }))])).request(
      'direct:call',
      body,
    );
  return { ...database, ids, run };
}

describe('a statement', () => {
  it('binds every value, whatever it says', async () => {
    const { run, rows } = await setUp();
    const note = "'); drop table t; -- ${body.id} {{secret}} $1";
    expect(
      await run(
        "insert into t (id, note) values (${body.id}, ${body.note} || '?%be') -- it's fine",
        { id: 1, note },
        { as: 'count' },
      ),
    ).toBe(1);
    expect(await rows('select note from t')).toEqual([{ note: `${note}?%be` }]);
  });

  it('keeps values exact, both ways', async () => {
    const { run } = await setUp();
    const body = {
      big: 2n ** 62n + 1n,
      at: new Date(0),
      bytes: Buffer.of(0, 255),
      object: { a: 1n },
      list: [1, 'a'],
      none: null,
    };
    const text = `select \${body.big}::bigint big, \${body.at}::timestamptz at, \${body.bytes}::bytea bytes, \${body.object}::jsonb object,
      \${body.list}::json list, \${body.none}::int none, date '2024-03-31' as day, array[0.10000000000000000001] exact`;
    expect(await run(text, body, { as: 'row' })).toEqual({
      ...body,
      big: '4611686018427387905',
      object: { a: '1' },
      day: '2024-03-31',
      exact: ['0.10000000000000000001'],
    });
  });

  it('gives JSON that is nested past the limit as text, so that its row holds up no other', async () => {
    const deep = '['.repeat(201) + ']'.repeat(201);
    expect(await (await setUp()).run(`select '${deep}'::json a, '[[]]'::json b`, {})).toEqual([
      { a: deep, b: [[]] },
    ]);
  });

  it('rounds no whole number in JSON', async () => {
    expect(await (await setUp()).run("select '[9007199254740993]'::jsonb a", {})).toEqual([
      { a: ['9007199254740993'] },
    ]);
  });

  it('is cancelled when its step is given up', async () => {
    const [{ url, rows }, rig] = [await setUp(), await createRig(memoryServers(systemClock))];
    const running = async () =>
      (
        await rows(
          "select 1 from pg_stat_activity where query = 'select pg_sleep(1000)' and state = 'active'",
        )
      ).length;
    const worker = await rig.start([
      route('r')
        .from('queue:in')
        .to(sql('select pg_sleep(1000)', { url, statementTimeout: '1h' })),
    ]);
    await rig.send('in', 1);
    await until(running);
    await worker.stop(0);
    await until(async () => (await running()) === 0);
  });

  it('fails for good, and not as an outage, if a stream writes or waits for itself', async () => {
    const { url } = await setUp();
    const stream = (text: string) => sql(text, { url, as: 'stream', connections: 1, statementTimeout: 300 });
    const t = await started([
      steps()
        .request(stream('select * from t for update'))
        .map(({ body }) => collect(body)),
      route('nested')
        .from('direct:nested')
        .request(stream('select generate_series(1, 2)'))
        .split(
          ({ body }) => body,
          (b) => b.request(stream('select 1')).map(({ body }) => collect(body)),
        ),
    ]);
    await expect(t.send('direct:call', {})).rejects.toMatchObject({ name: 'Reject' });
    await expect(t.send('direct:nested', {})).rejects.toMatchObject({
      name: 'Timeout',
      message: expect.stringContaining('Raise connections'),
    });
  });

  it('takes a list of any length', async () => {
    const { run } = await setUp(`${TABLE}; insert into t values (1), (2), (3)`);
    const found = async (test: string, list: unknown) =>
      ((await run(`select id from t where id ${test} order by id`, list)) as any).map(({ id }: any) => id);
    expect([
      await found('in (${body})', [1, 3]),
      await found('IN(${body})', []),
      await found('not in ( ${body} )', [2]),
      await found('in (${body})', 2),
    ]).toEqual([[1, 3], [], [1, 3], [2]]);
    expect(await found('in (${body})', range(70_000))).toEqual([1, 2, 3]);
  });

  it('binds NULL for an absent value only if told to, and gives one row only if there is one', async () => {
    const { run } = await setUp(`${TABLE}; insert into t values (1), (2)`);
    await expect(run('select ${body.nmae}::text', {})).rejects.toThrow('The message has no ${body.nmae}');
    expect(await run('select ${body.name}::text a', {}, { absent: 'null' })).toEqual([{ a: null }]);
    expect(await run('select * from t where false', {}, { as: 'row' })).toBeUndefined();
    await expect(run('select * from t', {}, { as: 'row' })).rejects.toThrow('gave 2 rows');
  });

  it.each<[string, object]>([
    ['insert into t values (null)', { sqlState: '23502', retryable: false }],
    [
      "do $$ begin raise 'Out of stock'; end $$",
      { message: 'The database says: Out of stock', retryable: false },
    ],
    ['select * from nothing', { sqlState: '42P01', retryable: true }],
    ['select pg_sleep(5)', { sqlState: '57014', retryable: true }],
    ['select 1; drop table t', { sqlState: '42601' }],
  ])('tells how %s failed', async (text, expected) => {
    await expect((await setUp()).run(text, {}, { statementTimeout: 500 })).rejects.toMatchObject({
      name: 'SqlError',
      ...expected,
    });
  });

  it('runs for a batch, or with others, all or not at all', async () => {
    const { run, ids } = await setUp();
    const insert = 'insert into t values (${body})';
    expect(await run(insert, Readable.from([1, 2]), { batch: true, as: 'count' })).toBe(2);
    await expect(run(insert, [3, 1], { batch: true })).rejects.toMatchObject({ constraint: 't_pkey' });
    await expect(run([insert, insert], 4)).rejects.toThrow('duplicate key');
    expect([await run([insert, 'select count(*)::int from t'], 5), await ids()]).toEqual([
      [{ count: 3 }],
      [1, 2, 5],
    ]);
  });

  it('streams its rows a page at a time, while other statements use the pool, and lets go when it is left', async () => {
    const { url, ids, rows } = await setUp();
    const options = { url, connections: 1 };
    const endless = sql<any>('select generate_series(1, ${body}::int) id', { ...options, as: 'stream' });
    const t = await started([
      steps()
        .request(endless)
        .map(async function* ({ body }) {
          for await (const row of body)
            if (row.id > 1200) return;
            else if (row.id % 600 === 0) yield row;
        })
        .split(
          ({ body }) => body,
          (b) => b.to(sql('insert into t values (${body.id})', options)),
        )
        .map(() => 'done'),
      route('all')
        .from('direct:all')
        .request(endless)
        .map(async ({ body }) => (await collect(body)).length),
    ]);
    await t.request('direct:call', 2_000_000_000);
    expect([await ids(), await t.request('direct:all', 1000)]).toEqual([[600, 1200], 1000]);
    expect(
      await rows("select 1 from pg_stat_activity where state like 'idle in%' and query like 'fetch%'"),
    ).toEqual([]);
  });

  it.each<[(url: string) => any, string]>([
    [
      (url) => steps().to(sql("select * from t where note like '%${body}%'", { url })),
      'cannot stand in quotes',
    ],
    [(url) => steps().to(sql('select $1', { url })), 'and not as $1'],
    [() => steps().toD('sql:select ${body}'), 'A statement cannot be made from a message'],
    [() => steps().toD('${body}', { allow: 'sql:*' }), 'A statement cannot be made from a message'],
    [() => steps().to('sql:select 1'), 'Give it the option url, or set DATABASE_URL'],
    [
      (url) => steps().to(sql('select 1', { url: url.replace('secret', 'guess') })),
      'password authentication failed',
    ],
    [
      (url) => route('r').from(sql('select note from t', { url, done: 'delete from t' })),
      'column found.id does not exist',
    ],
    [
      (url) => route('r').from(sql('select * from t', { url, done: 'delete from tt where id = ${body.id}' })),
      '"tt" does not exist',
    ],
  ])('stops the start (%#)', async (build, problem) => {
    await expect(started([build((await setUp()).url)])).rejects.toThrow(problem);
  });

  it('shows a mock its values, with no database', async () => {
    const insert = sql('insert into t values (${body.id}, ${header.note})');
    const t = testFleet(fleet({ name: 'test', routes: [steps().transaction((b) => b.to(insert))] }));
    const mock = t.mock(insert);
    await t.start();
    await t.send('direct:call', { id: 1 }, { headers: { note: 'n' } });
    expect(mock.received[0]?.options).toEqual({ values: [1, 'n'] });
    await t.stop();
  });
});

describe('a transaction', () => {
  it('covers its blocks and subroutines, but no wire tap, and is seen only when it is committed', async () => {
    const { url, ids } = await setUp();
    const insert = (id: number) => sql(`insert into t values (${id} + \${body})`, { url });
    const seen: unknown[] = [];
    const t = await started([
      steps().transaction((b) =>
        b
          .multicast([insert(1), insert(2)], { parallel: true })
          .transaction((inner) => inner.to('direct:more'))
          .tap(async () => seen.push(await ids('id % 10 < 4 and id > 10')))
          .wireTap(insert(4))
          .validate('${body} == 10'),
      ),
      route('more').from('direct:more').to(insert(3)),
    ]);
    await expect(t.send('direct:call', 0)).rejects.toThrow('The message fails');
    await t.send('direct:call', 10);
    expect([seen, await ids()]).toEqual([
      [[], []],
      [4, 11, 12, 13, 14],
    ]);
  });

  it('does not pass for committed after an error in it was caught', async () => {
    const { url, ids } = await setUp();
    const insert = sql('insert into t values (1)', { url });
    const t = await started([
      steps().transaction((b) =>
        b.to(insert).try(
          (again) => again.to(insert),
          (c) => c.catch(SqlError, (same) => same),
        ),
      ),
    ]);
    await expect(t.send('direct:call', {})).rejects.toThrow('The transaction was rolled back');
    expect(await ids()).toEqual([]);
  });

  it('commits nothing of a batch that failed half way, of a try that failed, or of a split that it cannot cover', async () => {
    const { url, ids } = await setUp();
    const insert = (options = {}) => sql('insert into t values (${body.id})', { url, ...options });
    const within = (name: string, block: any) => route(name).from(`direct:${name}`).transaction(block);
    const t = await started([
      within('batch', (b: any) =>
        b.try(
          (x: any) => x.to(insert({ batch: true })),
          (c: any) => c.catch(Error, (x: any) => x),
        ),
      ),
      within('again', (b: any) =>
        b.retryInPlace((x: any) => x.to(insert()).tap(failing(new Error('Once'), 1)), { delay: 0 }),
      ),
      within('split', (b: any) => b.to('direct:parts')),
      route('parts')
        .from<any>('direct:parts')
        .split(({ body }) => body)
        .to(insert()),
    ]);
    await expect(t.send('direct:batch', [{ id: 1 }, {}])).rejects.toThrow('rolled back');
    await expect(t.send('direct:again', { id: 2 })).rejects.toThrow('Once');
    await expect(t.send('direct:split', [{ id: 3 }])).rejects.toThrow('Give the split a block');
    expect(await ids()).toEqual([]);
  });

  it("counts an idempotent block's key as done only when it is committed", async () => {
    const { url, ids } = await setUp();
    const t = await started([
      route('r')
        .from('queue:in')
        .transaction((b) =>
          b
            .idempotent((once) => once.to(sql('insert into t values (1)', { url })))
            .tap(failing(new Error('Inside'), 1)),
        )
        .tap(failing(new Error('After'), 1))
        .to('queue:out'),
    ]);
    await t.feed('queue:in', {});
    await t.clock.advance('10s');
    expect([await ids(), await t.bodies('queue:out')]).toEqual([[1], [{}]]);
  });

  it('is undone when it hangs or loses its connection, and the message runs again', async () => {
    const { url: direct, ids } = await setUp();
    const [proxy, rig] = [await startProxy(direct), await createRig(memoryServers(systemClock))];
    const faults = [hang, proxy.cut];
    const insert = (offset: number) =>
      sql(`insert into t values (\${body} + ${offset})`, { url: proxy.url, connections: 1 });
    await rig.start([
      route('r')
        .from('queue:in', { timeout: '1s' })
        .retry({ delay: 5 })
        .transaction((b) =>
          b
            .to(insert(0))
            .tap(() => faults.shift()?.())
            .to(insert(1)),
        ),
    ]);
    await rig.send('in', 1);
    await until(() => rig.count('completed'));
    expect([await ids(), rig.count('retried')]).toEqual([[1, 2], 2]);
  });
});

describe('a polled query', () => {
  const polling = (url: string, options = {}) =>
    route('poll').from(
      sql<any>('select id from t where not done order by id', {
        url,
        done: 'update t set done = true where id = ${body.id}',
        poll: 10,
        maxRows: 7,
        ...options,
      }),
    );

  it('gives each row to one of several replicas, whose route may change it', async () => {
    const [{ url, ids }, rig] = [
      await setUp(`${TABLE}; insert into t select generate_series(1, 300)`),
      await createRig(memoryServers(systemClock)),
    ];
    const [taken, allBusy] = [range(3).map((): number[] => []), latch()];
    const replica = (own: number[]) =>
      polling(url)
        .tap(
          ({ body }) => (
            own.push(body.id),
            taken.every(({ length }) => length) && allBusy.open(),
            allBusy.opened
          ),
        )
        .to(sql("update t set note = 'seen' where id = ${body.id}", { url }));
    await Promise.all(taken.map((own) => rig.start([replica(own)])));
    await until(async () => (await ids("done and note = 'seen'")).length === 300);
    expect(taken.flat().sort((a, b) => a - b)).toEqual(await ids());
  });

  it('keeps its order with a concurrency of 1, and hands a row that fails to the broker', async () => {
    const [{ url, ids }, rig] = [
      await setUp(`${TABLE}; insert into t select generate_series(20, 1, -1)`),
      await createRig(memoryServers(systemClock)),
    ];
    const [out, dead] = [await rig.listen('out'), await rig.listen('poll.dead')];
    await rig.start([
      polling(url, { concurrency: 1 })
        .tap(({ body }) => body.id === 1 && failing(new Reject('No'))())
        .to('queue:out'),
    ]);
    expect((await out.take(19)).map(({ body }) => body.id)).toEqual(range(19).map((n) => n + 2));
    expect(await dead.take(1)).toMatchObject([{ body: { id: 1 } }]);
    await until(async () => (await ids('not done')).length === 0);
  });

  it("passes over a row that 'done' cannot take out, and says so", async () => {
    const { url, ids } = await setUp(
      `${TABLE}; insert into t select generate_series(1, 9); create table kept (id int references t); insert into kept values (2)`,
    );
    const [rig, runs] = [await createRig(memoryServers(systemClock)), [] as number[]];
    await rig.start([
      polling(url, { done: 'delete from t where id = ${body.id} and id <> 3', maxRows: 2 }).tap(({ body }) =>
        runs.push(body.id),
      ),
    ]);
    await until(async () => (await ids()).length === 2);
    expect([await ids(), runs.sort()]).toEqual([[2, 3], range(9).map((n) => n + 1)]);
    expect(rig.logs.filter(({ level }) => level === 'error').map(({ msg }) => msg)).toEqual([
      expect.stringMatching(/left the row 2 .*violates foreign key/),
      "'done' has left the row 3 in the query's result, so it runs again in 5m",
    ]);
  });

  it('leaves a row until its route has ended, repeats it with the same id after a break, and heals', async () => {
    const { url, ids } = await setUp(`${TABLE}; insert into t values (1)`);
    const [proxy, rig, held] = [await startProxy(url), await createRig(memoryServers(systemClock)), latch()];
    const runs: string[] = [];
    const worker = await rig.start([polling(proxy.url).tap(({ id }) => (runs.push(id), held.opened))]);
    await until(() => runs.length > 0);
    proxy.goDown();
    held.open();
    await until(() => !worker.ready);
    expect(await ids('done')).toEqual([]);
    proxy.comeBack();
    await until(async () => worker.ready && (await ids('done')).length === 1);
    expect(runs).toEqual([runs[0], runs[0]]);
  });
});

it('says how to get a library that is not installed', async () => {
  const absent = () => Promise.resolve().then(() => createRequire(import.meta.url)('no-such-package'));
  await expect(importPeer('pg', 'sql:', absent)).rejects.toThrow(
    "sql: needs the package 'pg'. Run: npm install pg",
  );
});
