import {
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { browseFolder, csv, file, json, lines, Reject, route, zip } from 'drover';
import { describe, expect, it } from 'vitest';
import { filesIn, folderWith } from '../../examples/helpers.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { derivedId } from '../../shared/core/ids.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { failing, range, started } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

const empty = (...names: string[]) => folderWith(Object.fromEntries(names.map((name) => [name, name])));

async function reading(folder: string, options: object, step: (message: any) => unknown = () => undefined) {
  const taken: any[] = [];
  const note = ({ body }: any) => taken.push(Array.isArray(body) ? body.map(({ name }) => name) : body.name);
  const t = await started([
    route('read')
      .from(file(folder), { concurrency: 1, ...options })
      .tap(note)
      .tap(step),
  ]);
  await t.clock.advance('3s');
  return { t, taken };
}

describe('choosing files', () => {
  it('goes into subfolders if asked, but not into its own, hidden or excluded ones', async () => {
    const folder = empty(
      'a.csv',
      'b.txt',
      'x/y/c.CSV',
      'x/bad.csv',
      'x/d.tmp.csv',
      'old/e.csv',
      '.git/f.csv',
      'done/g.csv',
    );
    symlinkSync(empty('h.csv'), join(folder, 'link'));
    const { t, taken } = await reading(
      folder,
      { recursive: true, include: '*.csv', exclude: ['*.tmp.*', 'old'] },
      ({ headers }) => {
        if (headers.drover_file_name === 'x/bad.csv') throw new Reject('No');
      },
    );
    await t.clock.advance('3s');
    expect(taken).toEqual(['a.csv', 'x/bad.csv', 'x/y/c.CSV']);
    expect(filesIn(join(folder, 'done'))).toEqual(['a.csv', 'g.csv', 'x/y/c.CSV']);
    expect(filesIn(join(folder, 'failed'))).toEqual(['x/bad.csv', 'x/bad.csv.error.txt']);
    expect(readdirSync(join(folder, '.drover/claims/read'))).toEqual([]);
  });

  it.each([
    ['name', ['2', '10', 'aaa']],
    ['-name', ['aaa', '10', '2']],
    ['modified', ['10', 'aaa', '2']],
    ['-size', ['aaa', '10', '2']],
  ] as const)('takes and browses them in the order %s', async (order, expected) => {
    const folder = empty('2', '10', 'aaa');
    ['10', 'aaa', '2'].forEach((name, at) => utimesSync(join(folder, name), at + 1, at + 1));
    expect((await browseFolder(folder, { order })).map(({ name }) => name)).toEqual(expected);
    expect(readdirSync(folder)).toHaveLength(3);
    expect((await reading(folder, { order })).taken).toEqual(expected);
  });

  it.each([
    ['${file:name}.done', 'a.csv.done', ['a.csv']],
    ['ok-${file:name.noext}', 'ok-b', ['b.csv']],
    ['ready', 'ready', ['a.csv', 'b.csv']],
  ])('waits for the marker %s, and takes that away', async (doneFile, marker, expected) => {
    const folder = empty('a.csv', 'b.csv');
    const { t, taken } = await reading(folder, { doneFile });
    expect(taken).toEqual([]);
    writeFileSync(join(folder, marker), '');
    await t.clock.advance('3s');
    expect(taken).toEqual(expected);
    expect(filesIn(folder).join()).not.toContain(marker);
  });

  it('lets a file settle that is newer than its marker, and says that a name is not UTF-8', async () => {
    const folder = empty('ready', 'old', 'new');
    for (const name of ['old', 'ready']) utimesSync(join(folder, name), 1, 1);
    writeFileSync(Buffer.from(`${folder}/M\xfcller`, 'latin1'), '');
    const { t, taken } = await reading(folder, { doneFile: 'ready', after: 'leave', settle: '1m' });
    expect(taken).toEqual(['old']);
    expect(t.logs.filter(({ msg }) => String(msg).includes('its name is not UTF-8'))).toHaveLength(1);
  });

  it('makes batches of a poll, which are retried whole', async () => {
    const folder = empty('a', 'b', 'c');
    const { taken } = await reading(
      folder,
      { batch: true, maxFiles: 2, after: 'delete' },
      failing(new Error('Once'), 1),
    );
    expect(taken).toEqual([['a', 'b'], ['c'], ['a', 'b']]);
    expect(filesIn(folder)).toEqual([]);
  });

  it.each([
    [{}, ['done/b']],
    [{ reason: 'No' }, ['failed/b', 'failed/b.error.txt']],
  ])('only finishes moving a batch whose holder died after its ending, %j', async (ending, expected) => {
    const claim = `.drover/claims/read/${'a'.repeat(32)}.1.0.held-0`;
    const folder = folderWith({ [`${claim}/b`]: 'b', [`${claim}/.ending`]: `${JSON.stringify(ending)}\n` });
    const { taken } = await reading(folder, { batch: true, lease: '1s' });
    expect([taken, filesIn(folder)]).toEqual([[], expected]);
  });
});

describe('leaving files', () => {
  it('reads each once, again when it changes, and writes nothing there', async () => {
    const folder = empty('a', 'b');
    const { t, taken } = await reading(folder, { after: 'leave', remember: '1m', poll: '1s' });
    await t.clock.advance('3m');
    await t.stopRoute('read');
    await t.startRoute('read');
    writeFileSync(join(folder, 'b'), 'changed');
    await t.clock.advance('3s');
    expect([taken, readdirSync(folder)]).toEqual([
      ['a', 'b', 'b'],
      ['a', 'b'],
    ]);
  });

  it('retries one from the broker, and keeps its name as a dead letter', async () => {
    const { t, taken } = await reading(empty('a'), { after: 'leave' }, failing());
    await t.clock.advance('20s');
    expect([taken.length, await t.bodies('queue:read.dead')]).toEqual([5, [['a']]]);
  });

  it('lends the same file to every pollEnrich, and fails its taker if it is broken', async () => {
    const folder = folderWith({ 'rates.json': '1' });
    const t = await started([
      route('r')
        .from('direct:r')
        .pollEnrich({ ...file(folder, json()), options: { after: 'leave', settle: 0 } }),
    ]);
    expect([await t.request('direct:r', {}), await t.request('direct:r', {})]).toEqual([1, 1]);
    writeFileSync(join(folder, 'rates.json'), '{');
    await expect(t.request('direct:r', {})).rejects.toThrow('rates.json: The body is not valid JSON');
  });
});

describe('writing beside a file that exists', () => {
  const writer = (folder: string, options: object) =>
    route('write')
      .from('queue:in')
      .to(file(folder, { name: 'out', ...options }));

  it("fails, but not for a repeat of the file's own message", async () => {
    const folder = folderWith();
    const t = await started([writer(folder, { ifExists: 'fail' })]);
    for (const id of ['one', 'one', 'two']) await t.send('queue:in', id, { id }).then(() => t.idle());
    expect(await t.errors('queue:in')).toEqual([`${folder}/out exists, and ifExists is 'fail'`]);
    expect(readFileSync(join(folder, 'out'), 'utf8')).toBe('one');
  });

  it('appends each message once and whole, from several replicas', async () => {
    const [folder, rig] = [folderWith(), await createRig(memoryServers(systemClock))];
    await Promise.all(range(3).map(() => rig.start([writer(folder, { ifExists: 'append' })])));
    const all = range(20).map((n) => `${n}:${String(n % 10).repeat(100_000)}`);
    for (const line of [...all, ...all]) await rig.send('in', `${line}\n`, { id: line.slice(0, 3) });
    await until(() => rig.count('completed') === 40);
    expect(readFileSync(join(folder, 'out'), 'utf8').trim().split('\n').sort()).toEqual(all.sort());
    expect(readdirSync(join(folder, '.drover/appending'))).toEqual([]);
  });

  it.each([
    ['cuts off what it had half written', 'old\nha', false, 'old\nnew\n'],
    ['keeps what it had finished', 'old\nhalf\n', true, 'old\nhalf\nnew\n'],
    ["keeps another program's lines", 'old\nhaanother\n', false, 'old\nhaanother\nnew\n'],
  ] as const)('after an appender has died, %s', async (_, content, finished, expected) => {
    const [folder, t] = [folderWith(), await started([])];
    const lock = join(folder, '.drover/appending', derivedId('out'));
    for (const each of [lock, join(folder, '.drover/written')]) mkdirSync(each, { recursive: true });
    writeFileSync(join(folder, 'out'), content);
    writeFileSync(
      join(lock, 'token'),
      `${JSON.stringify({ id: 'dead', inode: statSync(join(folder, 'out')).ino, from: 4, to: 9 })}\n`,
    );
    if (finished) writeFileSync(join(folder, '.drover/written/dead'), 'out');

    await t.send(file(folder, { name: 'out', ifExists: 'append', lease: 100 }), 'new\n');
    expect(readFileSync(join(folder, 'out'), 'utf8')).toBe(expected);
  });

  it('goes on from its last line, with one header and one byte-order mark', async () => {
    const [folder, t] = [folderWith({ 'a.csv': '\ufeffn,v\r\n0,7', 'a.txt': 'old' }), await started([])];
    const rows = file(folder, csv({ bom: true }), { name: 'a.csv', ifExists: 'append' });
    for (const n of [1, 2]) await t.send(rows, [{ n, v: 'x' }]);
    await t.send(file(folder, lines(), { name: 'a.txt', ifExists: 'append' }), 'old');
    expect(['a.csv', 'a.txt'].map((name) => readFileSync(join(folder, name), 'utf8'))).toEqual([
      '\ufeffn,v\r\n0,7\n1,x\n2,x\n',
      'old\nold\n',
    ]);
  });

  it('takes the next number, however many there are', async () => {
    const [folder, t] = [empty('a', ...range(36).map((n) => `a-${n + 2}`)), await started([])];
    expect(await t.request(file(folder, { name: 'a' }), 'x')).toMatchObject({ name: 'a-38' });
  });

  it('follows no link out of the folder', async () => {
    const [folder, outside] = [folderWith(), empty('secret')];
    symlinkSync(outside, join(folder, 'way'));
    symlinkSync(join(outside, 'secret'), join(folder, 'out'));
    const t = await started([]);
    await expect(t.send(file(folder, { name: 'way/new/a' }), 'x')).rejects.toThrow(
      'is a link that leads out of',
    );
    await expect(t.send(file(folder, { name: 'out', ifExists: 'append' }), 'x')).rejects.toThrow(
      'Cannot write in',
    );
    await t.send(file(folder, { name: 'a' }), 'x', { id: `../../../${outside}/b` });
    expect([readdirSync(outside), readFileSync(join(outside, 'secret'), 'utf8')]).toEqual([
      ['secret'],
      'secret',
    ]);
  });
});

describe('a stream that is sent twice', () => {
  it('is whole both times if it comes from a file, and rejected if it cannot begin again', async () => {
    const [inbox, out] = [folderWith({ a: 'n\n1\n' }), folderWith()];
    const to = (name: string) => file(out, { name });
    const twice = route('twice')
      .from(file(inbox))
      .unmarshal(csv())
      .marshal(csv())
      .to(to('1'))
      .to(to('2'))
      .map(({ body }) => [{ name: 'a', body }])
      .marshal(zip())
      .to(to('3'))
      .to(to('4'))
      .map(async function* ({ body }) {
        for await (const chunk of body as any) yield chunk;
      })
      .to(to('5'))
      .to(to('6'));
    const t = await started([twice]);
    await t.clock.advance('3s');
    expect([filesIn(out), readFileSync(join(out, '2'), 'utf8')]).toEqual([
      ['1', '2', '3', '4', '5'],
      'n\n1\n',
    ]);
    expect(statSync(join(out, '4')).size).toBe(statSync(join(out, '3')).size);
    expect(readFileSync(join(inbox, 'failed/a.error.txt'), 'utf8')).toContain(
      'The stream has been read already',
    );
  });
});
