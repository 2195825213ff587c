import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { range } from '../support/basics.ts';
import type { Drover } from '../support/cli.ts';
import { deployFixture } from '../support/deployment.ts';
import { serverEnv, URL_VARIABLES } from '../support/real.ts';
import { until } from '../support/until.ts';

const NEIGHBOURS = 300;

describe.each(BROKER_NAMES)('on %s, a message that', (broker) => {
  it('exits its process, exhausts its heap or never returns is given up, and those beside it are not', async () => {
    const { rig, launch, folder } = await deployFixture({ DROVER_BROKER: broker }, 'harmful');
    const harms: Record<number, string> = { 50: 'exit', 120: 'heap', 180: 'loop', 240: 'hang' };
    const bodies = range(NEIGHBOURS).flatMap((number) =>
      harms[number] ? [harms[number], number] : [number],
    );
    await Promise.all(bodies.map((body) => rig.send('in', body, { id: `${body}` })));
    // It is within the limits, and only to parse it takes more than the heap.
    await rig.send('in', Buffer.from(`[${'{},'.repeat(3_000_000)}0]`), { id: 'parse' });
    const [out, dead] = [await rig.listen('out'), await rig.listen('in.dead', { decode: false })];
    const distinct = ({ received }: typeof out) => new Set(received.map(({ id }) => id)).size;

    const env = { NODE_OPTIONS: '--max-old-space-size=96', DROVER_MAX_BLOCKED_TIME: '5s' };
    const lives: Drover[] = [];
    await until(
      () => {
        if (!lives.at(-1)?.running) lives.push(launch(['run', 'suffer', '--set=timeout=3s'], { env }));
        return distinct(out) + distinct(dead) > bodies.length;
      },
      'every message to be settled',
      200_000,
    );

    expect(
      Object.fromEntries(dead.received.map(({ id, headers }) => [id, headers.drover_error_code])),
    ).toEqual({
      exit: 'DROVER_POISON',
      heap: 'DROVER_POISON',
      parse: 'DROVER_POISON',
      loop: 'DROVER_POISON',
      hang: 'DROVER_TIMEOUT',
    });
    for (const harm of ['exit', 'heap', 'loop'])
      expect(readFileSync(join(folder, harm), 'utf8')).toMatch(/^x{1,3}$/);
    const stderr = lives.map((life) => life.stderr).join('');
    expect(stderr).toContain('heap out of memory');
    expect(stderr).toContain('blocked for over 5s, the limit of DROVER_MAX_BLOCKED_TIME');
  }, 240_000);

  it('blocks the event loop for three heartbeats has a few runs, and the consumer returns', async () => {
    const { rig, launch, folder } = await deployFixture({ DROVER_BROKER: broker }, 'harmful');
    const variable = URL_VARIABLES[broker];
    const worker = launch(['run', 'suffer'], { env: { [variable]: `${serverEnv()[variable]}?heartbeat=1` } });
    await rig.send('in', 'block');
    expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
      { body: 'block', headers: { drover_error_code: 'DROVER_POISON' } },
    ]);
    await rig.send('in', 1);
    const out = await rig.listen('out');
    await until(() => out.received.some(({ body }) => body === 1));
    expect(readFileSync(join(folder, 'block'), 'utf8')).toMatch(/^x{1,3}$/);
    expect(await worker.stop()).toBe(0);
  });
});
