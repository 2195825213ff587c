import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { route } from 'drover';
import { expect, inject, it } from 'vitest';
import { serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { PASSWORD } from '../support/servers/activemq.ts';
import { program } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';

function jms(...args: string[]) {
  const peer = ['-cp', `${inject('jars')}/*`, join(import.meta.dirname, 'peers/OddMessages.java')];
  const login = [inject('openWireUrl'), 'admin', encodeURIComponent(PASSWORD)];
  return promisify(execFile)(program('java'), [...peer, ...login, ...args]);
}

it('odd JMS messages block no queue, and one that STOMP cannot carry stays whole on the broker', async () => {
  const rig = await createRig(serversOn('activemq'));
  await jms(rig.spec('in').name, 'send');

  const failed = new Set<unknown>();
  await rig.start([
    route('a').from('queue:in', { selector: 'JMSType IS NULL' }).to('queue:out'),
    route('b')
      .from('queue:in', { selector: "JMSType = 'typed' AND JMSPriority = 4" })
      .retry({ delay: 10 })
      .tap(({ id }) => failed.size < failed.add(id).size && Promise.reject(new Error('once')))
      .to('queue:typed'),
  ]);
  expect((await (await rig.listen('out')).take(1))[0]).toMatchObject({ headers: { 'DOMAIN\\user': 'me' } });
  expect((await (await rig.listen('typed')).take(1))[0]).toMatchObject({ body: 'JMSType' });
  await until(() => rig.logs.some(({ msg }) => msg.includes("left to ActiveMQ's dead-letter queue")));
  expect((await jms('ActiveMQ.DLQ', 'receive')).stdout).toBe('content-length\n');
});
