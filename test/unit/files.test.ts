import {
  appendFileSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { file, json, Reject, route } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { systemClock } from '../../shared/core/clock.ts';
import { Stillness } from '../../shared/endpoints/file/stillness.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { VirtualClock } from '../../shared/testing/virtual-clock.ts';
import { filesIn, range, started, tempFolder } from '../support/basics.ts';
import { drop } from '../support/orders.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';

describe('reading a folder', () => {
  async function setUp() {
    const inbox = tempFolder();
    const from = (options = {}) =>
      route('read').from(file(inbox), { include: '*.txt', poll: 5, settle: 5, ...options });
    const holds = (subfolder: string, count: number) =>
      until(() => filesIn(join(inbox, subfolder)).length === count, `${count} files in ${subfolder}`);
    return { inbox, from, holds, rig: await createRig(memoryServers(systemClock)) };
  }

  it('gives each file to one of several replicas, and leaves other files alone', async () => {
    const { inbox, from, holds, rig } = await setUp();
    const read: string[] = [];
    await Promise.all(
      range(3).map(() => rig.start([from().tap(async ({ body }) => read.push(await body.text()))])),
    );
    for (const name of [
      'other.csv',
      '.hidden.txt',
      'UPPER.TXT',
      ...range(40).map((number) => `${number}.txt`),
    ])
      drop(inbox, name, name);
    await holds('done', 41);
    expect(read.sort()).toEqual(filesIn(join(inbox, 'done')));
    expect(readdirSync(inbox).sort()).toEqual(['.drover', '.hidden.txt', 'done', 'failed', 'other.csv']);
  });

  it('takes a thing only once it has not changed for the whole period', async () => {
    const clock = new VirtualClock();
    const stillness = new Stillness(clock, 1000);
    const seen = [];
    for (const size of [1, 2, 2, 2, 3]) {
      seen.push(stillness.observe([['a', size]]).has('a'));
      await clock.advance(500);
    }
    expect(seen).toEqual([false, false, false, true, false]);
  });

  it('leaves a file for as long as it grows', async () => {
    const inbox = tempFolder();
    const t = await started([
      route('read')
        .from(`file:${inbox}`)
        .map(({ body }) => body.text())
        .to('queue:out'),
    ]);
    for (const piece of 'abcdef') {
      appendFileSync(join(inbox, 'growing.txt'), piece);
      await t.clock.advance(900);
    }
    expect(filesIn(inbox)).toEqual(['growing.txt']);
    await t.clock.advance('1s');
    expect([await t.bodies('queue:out'), filesIn(join(inbox, 'done'))]).toEqual([
      ['abcdef'],
      ['growing.txt'],
    ]);
  });

  it('treats the same file dropped twice as two messages, and keeps both', async () => {
    const { inbox, from, holds, rig } = await setUp();
    await rig.start([from()]);
    for (const count of [1, 2]) {
      drop(inbox, 'a.txt', 'same');
      await until(() => rig.count('completed') === count);
    }
    await holds('done', 2);
    expect(filesIn(join(inbox, 'done'))).toEqual(['a-2.txt', 'a.txt']);
    expect(new Set(rig.settled.map(({ message }) => message.id)).size).toBe(2);
  });

  it('retries a file under one id, then moves it with its reason beside it', async () => {
    const { inbox, from, rig } = await setUp();
    await rig.start([
      from()
        .retry({ attempts: 3, delay: 5 })
        .tap(() => Promise.reject(new Error('no luck'))),
    ]);
    drop(inbox, 'a.txt', 'content');
    await until(() => rig.count('dead') === 1);

    const { id } = rig.settled[0]!.message;
    expect(rig.settled.map(({ message, outcome }) => [message.id, outcome])).toEqual([
      [id, 'retried'],
      [id, 'retried'],
      [id, 'dead'],
    ]);
    expect(readFileSync(join(inbox, 'failed/a.txt'), 'utf8')).toBe('content');
    expect(readFileSync(join(inbox, 'failed/a.txt.error.txt'), 'utf8')).toBe(
      `no luck\n\nstage: read\nstep: tap1\ncode: ERROR\nattempts: 3\nid: ${id}\n`,
    );
  });

  it("leaves a live replica's file alone, and takes it over with its id after a forced stop", async () => {
    const { inbox, from, holds, rig } = await setUp();
    const ids: string[] = [];
    const work = (hold: () => unknown) => [from({ lease: 400 }).tap(({ id }) => (ids.push(id), hold()))];
    const first = await rig.start(work(() => latch().opened));
    drop(inbox, 'a.txt', '');
    await until(() => ids.length === 1);
    await rig.start(work(() => 0));
    const pastLease = Date.now() + 800;
    await until(() => ids.length > 1 || Date.now() > pastLease);
    expect(ids).toHaveLength(1);
    await first.stop(0);
    await holds('done', 1);
    expect(ids).toEqual([ids[0], ids[0]]);
  });

  it('takes over what a dead replica left, and gives up a file that has killed too many', async () => {
    const { inbox, from, holds, rig } = await setUp();
    const claims = join(inbox, '.drover/claims/read');
    drop(join(claims, `${'a'.repeat(32)}.1.0.held-01`), 'orphan.txt', '');
    drop(join(claims, `${'b'.repeat(32)}.1.4.held-02`), 'poison.txt', '');
    mkdirSync(join(claims, `${'c'.repeat(32)}.1.0.held-03`));
    const handler = vi.fn();
    await rig.start([from({ lease: 100 }).tap(handler)]);
    await until(() => readdirSync(claims).length === 0);
    await holds('done', 1);
    expect(handler.mock.calls.map(([{ id }]) => id)).toEqual(['a'.repeat(32)]);
    expect(readFileSync(join(inbox, 'failed/poison.txt.error.txt'), 'utf8')).toContain('5 processes died');
  });

  it('stops working on a file whose claim has passed on', async () => {
    const { inbox, from, rig } = await setUp();
    await rig.start([
      from({ lease: 100 })
        .tap(({ body }, { signal }) => {
          renameSync(join(body.path, '..'), join(inbox, 'taken'));
          return new Promise((resolve) => signal.addEventListener('abort', resolve));
        })
        .to('queue:out'),
    ]);
    drop(inbox, 'a.txt', '');
    await until(() => rig.count('released') === 1);
    expect([await rig.depth('out'), filesIn(join(inbox, 'taken'))]).toEqual([0, ['a.txt']]);
  });

  it('does not count a file as done if it grew while it was read', async () => {
    const { inbox, from, holds, rig } = await setUp();
    await rig.start([from().tap(({ body }) => appendFileSync(body.path, 'more'))]);
    drop(inbox, 'a.txt', 'start');
    await until(() => rig.settled.length === 1);
    await holds('failed', 2);
    expect(readFileSync(join(inbox, 'failed/a.txt.error.txt'), 'utf8')).toContain('went from 5 to 9 bytes');
  });

  it('moves a failed file whose name leaves no room for a suffix', async () => {
    const { inbox, from, rig } = await setUp();
    await rig.start([
      from({ timeout: 20 })
        .retry({ attempts: 1 })
        .tap(() => latch().opened),
    ]);
    drop(inbox, `${'é'.repeat(125)}.txt`, '');
    await until(() => rig.count('dead') === 1);
    expect(filesIn(join(inbox, 'failed'))).toEqual([
      `${'é'.repeat(115)}.txt`,
      `${'é'.repeat(115)}.txt.error.txt`,
    ]);
    expect(rig.logs).toMatchObject([
      {
        msg: expect.stringContaining('within 20ms'),
        file: `${'é'.repeat(125)}.txt`,
        keptIn: join(inbox, 'failed'),
      },
    ]);
  });

  it("keeps a rejected part in the stage's own dead letters", async () => {
    const { inbox, from, holds, rig } = await setUp();
    await rig.start([
      from()
        .unmarshal(json<number[]>())
        .split(({ body }) => body)
        .tap(({ body }) => body === 2 && Promise.reject(new Reject('two'))),
    ]);
    drop(inbox, 'a.txt', '[1,2,3]');
    await holds('done', 1);
    expect(await (await rig.listen('read.dead')).take(1)).toMatchObject([
      { body: 2, headers: { drover_file_name: 'a.txt' } },
    ]);
  });
});

describe('writing to a folder', () => {
  async function setUp({ format, ...options }: any = {}) {
    const out = tempFolder();
    const target = file(out, format, { name: ({ headers }) => headers.name as string, ...options });
    const t = await started([
      route('write')
        .from('queue:in')
        .request(target)
        .map(({ body }) => body.name),
    ]);
    const write = (id: string, body: unknown, name = 'a.txt') =>
      t.request<unknown, string>('queue:in', body, { id, headers: { name } });
    const contents = () =>
      Object.fromEntries(filesIn(out).map((name) => [name, readFileSync(join(out, name), 'utf8')]));
    return { out, write, contents, work: join(out, '.drover/written') };
  }

  it('writes once per message, however many repeats race, and never over another file', async () => {
    const { out, write, contents, work } = await setUp();
    writeFileSync(join(out, 'a.txt'), 'foreign');
    expect(await Promise.all(range(20).map(() => write('m1', 'one')))).toEqual(Array(20).fill('a-2.txt'));
    expect(await write('m2', { two: 2 })).toBe('a-3.txt');
    expect(contents()).toEqual({ 'a.txt': 'foreign', 'a-2.txt': 'one', 'a-3.txt': '{"two":2}' });
    expect(readdirSync(work)).toHaveLength(2);
  });

  it('does not write again after the file has been collected', async () => {
    const { out, write, contents } = await setUp();
    await write('m1', 'one');
    rmSync(join(out, 'a.txt'));
    expect([await write('m1', 'one'), contents()]).toEqual(['a.txt', {}]);
  });

  it('finds its own file after a crash between naming it and leaving the receipt', async () => {
    const { out, write, contents, work } = await setUp();
    await write('m1', 'one');
    const receipt = join(work, readdirSync(work)[0]!);
    rmSync(receipt);
    linkSync(join(out, 'a.txt'), `${receipt}.staged`);
    expect([await write('m1', 'one'), contents()]).toEqual(['a.txt', { 'a.txt': 'one' }]);
  });

  it('overwrites when told to, but not with a repeat of an older message', async () => {
    const { write, contents } = await setUp({ ifExists: 'overwrite' });
    for (const id of ['m1', 'm2', 'm1']) await write(id, id);
    expect(contents()).toEqual({ 'a.txt': 'm2' });
  });

  it('shows nothing of a file whose content failed part way', async () => {
    async function* encode() {
      yield Buffer.from('half');
      await Promise.reject(new Error('the source broke'));
    }
    const { write, contents, work } = await setUp({ format: { name: 'broken', open: () => ({ encode }) } });
    await expect(write('m1', 1)).rejects.toThrow('the source broke');
    expect([contents(), readdirSync(work)]).toEqual([{}, []]);
  });

  it.each(['../a', 'x/../../a', '/etc/a', '', '.', '.drover/written/a', 'a\0b'])(
    'refuses the name %j',
    async (name) => {
      await expect((await setUp()).write('m1', 'x', name)).rejects.toThrow('cannot name a file');
    },
  );
});
