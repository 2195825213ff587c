import { randomUUID } from 'node:crypto';
import { json, mqtt, route, text } from 'drover';
import { connectAsync } from 'mqtt';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { closed, run } from '../helpers.ts';

const plant = mqtt(
  { '{{site}}/+/temperature': json(z.object({ celsius: z.number() })), '{{site}}/alarms/#': text() },
  { url: '{{broker}}' },
);

const watch = route('watch')
  .from(plant)
  .choice((c) =>
    c
      .when(plant.by('{{site}}/+/temperature'), (b) =>
        b.map(({ body }) => body.celsius * 1.8 + 32).to('queue:fahrenheit'),
      )
      .when(plant.by('{{site}}/alarms/#'), (b) => b.map(({ body }) => body.toUpperCase()).to('queue:alarms')),
  );

test('each pattern has its own type and handler, and a broken reading is kept', async () => {
  const [broker, site] = [process.env.TEST_MQTT_URL ?? '', randomUUID()];
  const t = await run([watch], { broker, site });
  const device = await connectAsync(broker);
  onTestFinished(() => device.endAsync());
  await device.publishAsync(`${site}/oven/temperature`, 'warm', { qos: 1 });
  await device.publishAsync(`${site}/oven/temperature`, '{"celsius":100}', { qos: 1 });
  await device.publishAsync(`${site}/alarms/hall/2`, 'smoke', { qos: 1 });

  const arrivesIn = (queue: string) => expect.poll(() => t.messages(queue), { timeout: 20_000 });
  await arrivesIn('queue:fahrenheit').toMatchObject([
    { body: 212, headers: { drover_mqtt_topic: `${site}/oven/temperature` } },
  ]);
  await arrivesIn('queue:alarms').toMatchObject([
    { body: 'SMOKE', headers: { drover_mqtt_topic: `${site}/alarms/hall/2` } },
  ]);
  await arrivesIn('queue:watch.dead').toMatchObject([
    { body: Buffer.from('warm'), headers: { drover_error: 'The body is not valid JSON' } },
  ]);
});

test('a broker that is down is named', async () => {
  const address = await closed();

  await expect(run([watch], { broker: `mqtt://device:secret@${address}`, site: 'plant' })).rejects.toThrow(
    `Cannot reach the MQTT broker at mqtt://${address}: connect ECONNREFUSED`,
  );
});
