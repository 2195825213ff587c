// Sources that lean on the store, with replicas on real Redis.
import { writeFileSync } from 'node:fs';
import { file, route, sql } from 'drover';
import { expect, it } from 'vitest';
import { folderWith } from '../../examples/helpers.ts';
import { databaseWith } from '../../examples/with-servers/database.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { chooseServers } from '../../shared/fleet/servers.ts';
import { hang, range } from '../support/basics.ts';
import { startProxy } from '../support/proxy.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

const newRig = () =>
  createRig(
    chooseServers({
      env: { REDIS_URL: process.env.TEST_REDIS_URL },
      clock: systemClock,
      memoryByDefault: false,
    }),
  );
const reading = (folder: string) => route('read').from(file(folder), { after: 'leave', poll: 10, settle: 0 });

it('each file that is left is read by one replica, and by none after a restart', async () => {
  const names = range(60).map(String);
  const [rig, folder, read] = [
    await newRig(),
    folderWith(Object.fromEntries(names.map((name) => [name, '']))),
    [] as string[],
  ];
  const start = () => rig.start([reading(folder).tap(({ body }) => read.push(body.name))]);
  const replicas = await Promise.all(range(3).map(start));
  await until(() => read.length >= 60);
  await Promise.all(replicas.map((replica) => replica.stop()));

  const last = await start();
  writeFileSync(`${folder}/last`, '');
  await until(() => read.includes('last'));
  await last.stop();
  expect(read.sort()).toEqual([...names, 'last'].sort());
});

it('a row that its route had changed keeps its id when its reader never comes back', async () => {
  const [rig, { url, rows }, ids] = [
    await newRig(),
    await databaseWith('create table t (id int, tries int); insert into t values (1, 0)'),
    [] as string[],
  ];
  const proxy = await startProxy(url);
  const polling = (at: string) =>
    route('poll')
      .from(sql('select * from t', { url: at, done: 'delete from t', poll: 10 }))
      .to(sql('update t set tries = tries + 1', { url }))
      .tap(({ id }) => ids.push(id));
  const lost = await rig.start([polling(proxy.url).tap(hang)]);
  await until(() => ids.length === 1);
  await lost.connections.close();
  proxy.goDown();

  await rig.start([polling(url)]);
  await until(async () => ids.length === 2 && (await rows('select * from t')).length === 0);
  expect(ids[1]).toBe(ids[0]);
});

it('a file whose reader never came back is run from the broker, which counts crashes', async () => {
  const [rig, folder, state] = [await newRig(), folderWith({ a: '' }), { held: false }];
  const lost = await rig.start([
    route('read')
      .from(file(folder), { after: 'leave', settle: 0, lease: 300 })
      .tap(() => ((state.held = true), hang())),
  ]);
  await until(() => state.held);
  await lost.connections.close();

  await rig.start([reading(folder)]);
  const { work, message } = await until(() => rig.settled.find(({ outcome }) => outcome === 'completed'));
  expect([work.original, message.body]).toMatchObject([
    { contentType: 'application/vnd.drover+json' },
    { name: 'a' },
  ]);
});
