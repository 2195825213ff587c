import { fleet, route } from '../shared/index.ts';
import { testFleet } from '../shared/testing/index.ts';
import { median, percentile } from './harness/measure.ts';

const ROUNDS = 200;

const small = fleet({
  name: 'small',
  routes: [
    route('greet').from('queue:users').request('https://example.test/users').to('queue:named'),
    route('shout')
      .from<{ name: string }>('queue:named')
      .map(({ body }) => `Hello ${body.name}`)
      .to('queue:greetings'),
  ],
});

const retrying = fleet({
  name: 'retrying',
  routes: [
    route('call')
      .from('queue:in')
      .retry({ attempts: 61, delay: '1m', backoff: 1 })
      .to('https://example.test/'),
  ],
});

async function wholeTest(): Promise<void> {
  const t = testFleet(small, { broker: 'memory' });
  t.mock('https://example.test/*').reply({ name: 'Ada' });
  t.mock('queue:greetings').expectBodies('Hello Ada');
  await t.start();
  await t.send('queue:users', { id: 1 });
  await t.assertSatisfied();
  await t.stop();
}

async function hourOfRetries(): Promise<void> {
  const t = testFleet(retrying, { broker: 'memory' });
  t.mock('https://example.test/').reply(new Error('Away')).expectCount(61);
  t.deadLetters().expectCount(1);
  await t.start();
  await t.send('queue:in', 1);
  await t.clock.advance('1h');
  await t.assertSatisfied();
  await t.stop();
}

export async function benchKit(): Promise<void> {
  const rows: Record<string, object> = {};
  for (const [name, test] of Object.entries({
    'start, send, assert, stop': wholeTest,
    'an hour of retries': hourOfRetries,
  })) {
    const times: number[] = [];
    while (times.length < ROUNDS) {
      const began = performance.now();
      await test();
      times.push(Number((performance.now() - began).toFixed(1)));
    }
    rows[name] = { 'first ms': times[0], 'median ms': median(times), 'p99 ms': percentile(times, 0.99) };
  }
  console.table(rows);
}
