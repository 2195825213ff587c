// Every release must finish the work that the earlier ones left. The samples never change.
import { hash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { decodeBody } from '../../shared/formats/by-value.ts';
import { drain } from '../conformance/broker.ts';
import { type Sample, writeActiveMq, writeRabbitMq, writeRedis } from '../stored/sample.ts';
import { Drover, drover, ROOT } from '../support/cli.ts';
import { connectTo, serverEnv, serversOn } from '../support/real.ts';
import { until } from '../support/until.ts';

const FOLDER = join(ROOT, 'test/stored');
const SAMPLES = (readdirSync(FOLDER, { recursive: true }) as string[]).filter((path) =>
  path.endsWith('.json'),
);

const HEADERS = { text: 'Grüße\r\n', number: 1.5, nested: { list: [true, null] }, CC: 'x', expires: 'never' };
const members = (user: string) => [1, 2, 3].map((n) => `${user}${n} 100000000000000000001 ${n}`);
const WHOLE = { failed: [], dropped: [], missing: [], completedBy: 'batch', supplementary: false };

it.each(SAMPLES)(
  'the queued, retrying and dead messages and half-filled groups of %s are finished',
  async (path) => {
    const { prefix, queues, redis }: Sample = JSON.parse(readFileSync(join(FOLDER, path), 'utf8'));
    const kind = /(\w+)\.json$/.exec(path)![1]!;
    const env = serverEnv({ DROVER_BROKER: kind, DROVER_PREFIX: prefix });
    await writeRedis(env.REDIS_URL, redis);
    if (kind === 'rabbitmq') await writeRabbitMq(env.RABBITMQ_URL, queues);
    if (kind === 'activemq') await writeActiveMq(env.ACTIVEMQ_URL, queues);

    const fleet = `--fleet=${join(FOLDER, 'fleet.ts')}`;
    const worker = new Drover(['run', '*', fleet, '--admin-port=0'], { env });
    onTestFinished(() => worker.stop().then(() => undefined));
    await worker.logged('Ready');
    const out = await drain(
      await connectTo(serversOn(kind)),
      { name: `${prefix}out`, type: 'quorum' },
      7,
      (message) => ({
        id: message.id,
        headers: message.headers,
        body: decodeBody(message.body, undefined, message.contentType) as any,
      }),
    );
    const replays = ['work', 'tally', 'join'].map((stage) =>
      drover(['dead', 'replay', stage, '--yes', fleet], { env }),
    );
    expect(await Promise.all(replays)).toMatchObject([{ code: 0 }, { code: 0 }, { code: 0 }]);
    await until(() => out.length >= 10);

    // By the manual's formula, so that a rerun after an upgrade is still known for a repeat.
    const idOf = (input: string) =>
      hash('sha256', ['work', `queue:${prefix}in`, 'to1', input].join('\0')).slice(0, 32);
    const relayed = (input: string) => out.find(({ id }) => id === idOf(input));
    expect(['text', 'bytes', 'retrying', 'dead'].map(relayed)).toEqual([
      { id: idOf('text'), body: 'Grüße 😀', headers: HEADERS },
      { id: idOf('bytes'), body: Buffer.from([0, 255, 10]), headers: {} },
      ...['retrying', 'dead'].map((fate) => ({
        id: idOf(fate),
        body: { fate },
        headers: { ...HEADERS, fate },
      })),
    ]);
    const bodies = out.map(({ body }) => body);
    expect(bodies.filter((body) => /^turn/.test(String(body)))).toEqual(['turn 1', 'turn 2']);
    expect(bodies.filter((body) => Array.isArray(body))).toEqual([members('half'), members('dead')]);
    expect(bodies.filter((body) => body.parts)).toEqual([
      { ...WHOLE, parts: ['plain', 'retrying', 'retrying in the split'], failed: ['Not now'], dropped: [1] },
      { ...WHOLE, parts: ['dead'], supplementary: true },
    ]);
  },
);
