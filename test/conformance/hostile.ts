import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { file, route } from 'drover';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Requester } from '../../shared/brokers/requester.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { Settings } from '../../shared/core/settings.ts';
import { Client } from '../../shared/worker/client.ts';
import { anyHeaders, anyText } from '../support/arbitraries.ts';
import { tempFolder } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';
import { numbered, numberOf } from './broker.ts';
import type { Subject } from './subject.ts';

const relay = route('relay').from('queue:in').to('queue:out');
const byId = (messages: any[]) => Object.fromEntries(messages.map((message) => [message.id, message]));
/** Unlike toEqual, it sees a key named `__proto__`. */
const spelt = (value: any): unknown =>
  value && typeof value === 'object' && !(value instanceof Uint8Array)
    ? [
        Array.isArray(value),
        Object.keys(value)
          .sort()
          .map((key) => [key, spelt(value[key])]),
      ]
    : value;

export function hostileConformance({ name, servers }: Subject): void {
  describe(`hostile content on ${name}`, () => {
    it('any headers and any text arrive as they were sent', async () => {
      const rig = await createRig(servers());
      const samples = fc.sample(fc.tuple(anyHeaders, anyText), { seed: 1, numRuns: 400 });
      const sends = samples.map(([headers, text], at) =>
        rig.send('in', Buffer.from(text), { id: `m${at}`, headers, contentType: 'text/plain' }),
      );
      await Promise.all(sends);
      const arrived = byId(await (await rig.listen('in', { decode: false })).take(samples.length));
      for (const [at, [headers, text]] of samples.entries()) {
        const { headers: came, body } = arrived[`m${at}`];
        expect([spelt(came), body.toString()]).toEqual([spelt(headers), text]);
      }
    });

    it('a broken note of the engine is ignored, or its message is kept with the reason', async () => {
      const rig = await createRig(servers());
      await rig.start([relay]);
      const odd = ['', 'x', '-1', '1.5', '1e999', -1, 0, true, null, [], { a: 1 }, Buffer.from('9')];
      const ignored = [
        'attempt',
        'crashes',
        'deadline',
        'expires',
        'reply',
        'wrapped',
        'error',
        'queue',
      ].flatMap((note) => odd.map((value) => ({ [`drover_${note}`]: value })));
      const refused = [
        ...odd.slice(1).map((value) => ({ drover_batch: value })),
        { drover_batch: `b:${'0'.repeat(32)}:49999999` },
      ];
      await Promise.all([...ignored, ...refused].map((headers) => rig.send('in', 1, { headers })));

      await until(() => rig.settled.length === ignored.length + refused.length);
      expect([rig.count('completed'), rig.count('dead')]).toEqual([ignored.length, refused.length]);
      for (const { headers } of await (await rig.listen('in.dead')).take(refused.length))
        expect(headers.drover_error).toMatch(/drover_batch is malformed|DROVER_MAX_GROUP_SIZE/);
    });

    it('a forged reply address holds up no other request', async () => {
      const rig = await createRig(servers());
      await rig.start([route('echo').from('queue:echo')]);
      const direct = ['.', '.x', '.x.y', `.${btoa('not a process')}.${btoa('key')}`];
      const addresses = [
        ...direct.map((rest) => `amq.rabbitmq.reply-to${rest}`),
        ...['/temp-queue/', '/remote-temp-queue/x', 'drover:reply:', 'a:b', '/queue/'].map(
          (start) => start + rig.prefix,
        ),
        `${rig.prefix}\r\nx`,
      ];
      await Promise.all(addresses.map((replyTo) => rig.send('echo', 1, { replyTo })));
      await until(
        () => rig.settled.filter(({ outcome }) => outcome !== 'released').length >= addresses.length,
      );
      const reply = await new Requester(rig.broker, systemClock).request(
        rig.spec('echo'),
        numbered(7),
        60_000,
      );
      expect(numberOf(reply)).toBe(7);
    });

    it("a broker's own count of deliveries takes no attempt away", async () => {
      const rig = await createRig(servers());
      const failing = route('fail')
        .from('queue:in')
        .retry({ attempts: 3, delay: 50, backoff: 1 })
        .tap(() => Promise.reject(new Error('Always')));
      await rig.start([failing]);
      const headers = {
        'x-delivery-count': 50,
        'x-death': [{ count: 50 }],
        JMSXDeliveryCount: 50,
        redelivered: true,
      };
      await rig.send('in', 1, { headers });
      await until(() => rig.count('dead') === 1);
      expect(rig.count('retried')).toBe(2);
    });

    it("a caller's headers cannot pose as the engine's notes", async () => {
      const rig = await createRig(servers());
      const forged = {
        drover_expires: 1,
        drover_attempt: 5,
        drover_version: 9,
        drover_wrapped: true,
        kept: 'yes',
      };
      const worker = await rig.start([relay]);
      await new Client(worker.environment).send('queue:in', 1, { headers: forged });
      expect((await (await rig.listen('out')).take(1))[0].headers).toEqual({ kept: 'yes' });
    });

    it('a message in a newer wire format is kept whole, and none of it is acted on', async () => {
      const rig = await createRig(servers());
      await rig.start([relay]);
      await rig.send('in', 'new', { headers: { drover_version: 2, drover_expires: 1, drover_future: 'x' } });
      await rig.send('in', 'known', { headers: { drover_version: 1 } });
      expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
        {
          body: 'new',
          headers: { drover_version: 2, drover_future: 'x', drover_error_code: 'DROVER_NEWER_FORMAT' },
        },
      ]);
      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 'known' }]);
    });

    it('placeholders, expressions, line breaks and __proto__ stay text through a split, a retry and a group', async () => {
      const rig = await createRig(servers());
      const text = '{{secret}} {{env:PATH}} ${header.note} ${body}\r\ndestination:/queue/x\n\n\0';
      const part = `{"__proto__":{"polluted":true},"constructor":{"prototype":1},"$drover":["bigint","1"],"text":${JSON.stringify(text)}}`;
      let runs = 0;
      const routes = [
        route('split')
          .from<unknown[]>('queue:in')
          .retry({ delay: 50 })
          .split(({ body }) => body, { batch: 'b' })
          .setHeader('copy', '${header.note}')
          .log('Saw ${header.note}')
          .tap(() => runs++ === 0 && Promise.reject(new Error('Once')))
          .to('queue:parts'),
        route('join')
          .from('queue:parts')
          .gather('b')
          .map(({ body }) => body.parts[0])
          .to('queue:out'),
      ];
      await rig.start(routes, { settings: new Settings({ fleet: 'test', overrides: { secret: 'S3CRET' } }) });
      await rig.send('in', Buffer.from(`[${part}]`), { headers: { note: text } });

      const [{ body }] = await (await rig.listen('out')).take(1);
      expect([JSON.stringify(body.body), body.headers]).toEqual([part, { note: text, copy: text }]);
      expect(rig.logs.map(({ msg }) => msg).join()).toMatch(
        /Saw \{\{secret\}\} \{\{env:PATH\}\} \$\{header.note\}/,
      );
      expect('polluted' in {}).toBe(false);
    });

    it('a name from a message writes nothing outside its folder', async () => {
      const [rig, folder] = [await createRig(servers()), tempFolder()];
      await rig.start([
        route('named')
          .from('queue:named')
          .to(file(join(folder, 'a/out'), { name: '${header.name}' })),
        route('inherited')
          .from('queue:inherited')
          .to(file(join(folder, 'a/out'))),
      ]);
      const names = ['../x', '../../x', 'b/../../x', join(folder, 'x'), '..', 'x\0', '.drover/written/x'];
      for (const each of names) {
        await rig.send('named', 'text', { headers: { name: each } });
        await rig.send('inherited', 'text', { headers: { drover_file_name: each } });
        await rig.send('inherited', 'text', { id: each });
      }
      await until(() => rig.settled.length >= 3 * names.length);
      const written = readdirSync(folder, { recursive: true }) as string[];
      expect(written.filter((path) => !/^a($|\/out($|\/))/.test(path) || path.endsWith('written/x'))).toEqual(
        [],
      );
      expect([rig.count('retried'), await rig.depth('named.dead')]).toEqual([0, names.length]);
    });
  });
}
