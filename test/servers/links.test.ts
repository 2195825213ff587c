// How every real broker is reached, lost and found again.
import { route } from 'drover';
import { describe, expect, inject, it } from 'vitest';
import { Requester } from '../../shared/brokers/requester.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { drain, numbered } from '../conformance/broker.ts';
import { unique } from '../support/basics.ts';
import { drover } from '../support/cli.ts';
import { startProxy } from '../support/proxy.ts';
import { connectTo, serverEnv, serversOn, URL_VARIABLES } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { freePorts } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';

const newQueue = () => ({ name: unique(), type: 'quorum' as const });
const changed = (url: string, parts: object) => Object.assign(new URL(url), parts).href;

/** What a worker that would wait ten minutes for its broker says, when it gives up at once. */
async function refusal(broker: keyof typeof URL_VARIABLES, url: string) {
  const args = ['run', 'relay', '--fleet=test/fixtures/fleet.ts', '--connect-timeout=10m', '--admin-port=0'];
  const { code, stderr } = await drover(args, {
    env: serverEnv({ DROVER_BROKER: broker, [URL_VARIABLES[broker]]: url }),
  });
  expect(code).toBe(1);
  expect(stderr).toMatch(/^drover: Refused by \w+ at [^\n@]+\n$/);
  return stderr.trim().replace(/^.*:\d+\S*: /, '');
}

describe.each(['rabbitmq', 'activemq', 'bullmq'] as const)('the link to %s', (name) => {
  const variable = URL_VARIABLES[name];
  const direct = () => serverEnv()[variable];
  const via = (url: string) => serversOn(name, { [variable]: url });

  it('names a wrong password in one line, also beside a standby that is away', async () => {
    const wrong = changed(direct(), { username: 'me', password: 'hunter2' });
    const away = changed(wrong, { port: (await freePorts(1))[0] });
    expect(await refusal(name, `${wrong},${away}`)).toBe('the user name or password is wrong');
  });

  it('names an untrusted certificate in one line, and works with the CA and a client certificate', async () => {
    const { ca, cert, key, [variable]: url } = inject('tls');
    expect(await refusal(name, url)).toMatch(/^its certificate is not trusted .* Add \?cacertfile=FILE/);
    const query = new URLSearchParams({ cacertfile: ca, certfile: cert, keyfile: key }).toString();
    await expect(connectTo(via(`${changed(url, { hostname: 'localhost' })}?${query}`))).rejects.toThrow(
      'its certificate is not valid',
    );
    await expect(connectTo(via(`${url}?cacertfile=absent.pem`))).rejects.toThrow(
      'its cacertfile cannot be read',
    );
    await expect(connectTo(via(`${direct()}?${query}`))).rejects.toThrow('has no TLS');

    const [broker, queue] = [await connectTo(via(`${url}?${query}`)), newQueue()];
    await broker.send(queue, numbered(1));
    expect(await drain(broker, queue, 1)).toEqual([1]);
  });

  it('refuses a URL that a raw password has broken, without showing it', async () => {
    const broken = direct().replace(/\/\/.*/, '//me:12/34@127.0.0.1');
    await expect(connectTo(via(broken))).rejects.toThrow(/^The URL of \w+ is not valid(?!.*34)/);
  });

  it('fails over to the next URL of a list, and consumes again there', async () => {
    const [first, second, [closed]] = [
      await startProxy(direct()),
      await startProxy(direct()),
      await freePorts(1),
    ];
    const rig = await createRig(serversOn(name));
    const servers = via([changed(direct(), { port: closed }), first.url, second.url].join(', '));
    const worker = await rig.start([route('relay').from('queue:in').to('queue:out')], { servers });
    first.goDown();
    await rig.send('in', 1);
    expect((await (await rig.listen('out')).take(1))[0]).toMatchObject({ body: 1 });
    await until(() => worker.ready);
  });

  it('rejects a send by its deadline when it is frozen or down, and works again afterwards', async () => {
    const proxy = await startProxy(direct());
    const [broker, queue] = [await connectTo(via(proxy.url), { callTimeout: 3000 }), newQueue()];
    await broker.declare(queue);
    proxy.freeze();
    await expect(broker.send(queue, numbered(0))).rejects.toMatchObject({ name: 'Unavailable' });
    expect(broker.connected).toBe(false);
    proxy.goDown();
    await expect(broker.send(queue, numbered(1))).rejects.toThrow('Cannot reach');
    proxy.comeBack();
    await until(() => broker.connected);
    await broker.send(queue, numbered(2));
    expect(await drain(broker, queue, 1)).toEqual([2]);
  });

  it('finds out by itself that an idle link is frozen', async () => {
    const proxy = await startProxy(direct());
    const broker = await connectTo(via(name === 'bullmq' ? proxy.url : `${proxy.url}?heartbeat=1`), {
      callTimeout: 3000,
    });
    const consumer = await broker.consume(newQueue(), 1, () => undefined);
    proxy.freeze();
    await until(() => !consumer.active);
    proxy.comeBack();
    await until(() => consumer.active);
  });

  it('fails pending requests at once when it is cut, and serves later ones', async () => {
    const [proxy, rig] = [await startProxy(direct()), await createRig(serversOn(name))];
    const broker = await connectTo(via(proxy.url));
    const requester = new Requester(broker, systemClock);
    const failure = requester
      .request(rig.spec('echo'), numbered(0), 600_000)
      .catch((error: unknown) => error);
    await until(async () => (await rig.depth('echo')) === 1);
    proxy.cut();
    expect(await failure).toMatchObject({ name: 'Unavailable' });

    await rig.start([route('echo').from('queue:echo')]);
    await until(() => broker.connected);
    expect(await requester.request(rig.spec('echo'), numbered(1), 60_000)).toMatchObject({
      body: Buffer.from('1'),
    });
    await until(() => rig.count('completed') === 2);
  });

  it('ends the redeliveries of a message whose handler always costs the connection', async () => {
    const [proxy, rig] = [await startProxy(direct()), await createRig(serversOn(name))];
    const servers = serversOn(name, { [variable]: proxy.url, BULLMQ_LOCK_DURATION: '1s' });
    let runs = 0;
    const work = route('work')
      .from('queue:in')
      .retry({ crashes: 3 })
      .tap(async () => {
        runs++;
        proxy.cut();
        await until(() => !worker.ready);
      });
    const worker = await rig.start([work], { servers });
    await rig.send('in', 1);
    expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
      { headers: { drover_error_code: 'DROVER_POISON' } },
    ]);
    expect(runs).toBe(3);
  });
});

it('an unknown vhost gets one line', async () => {
  expect(await refusal('rabbitmq', `${inject('rabbitUrl')}/absent`)).toBe(
    'the vhost does not exist, or this user may not use it',
  );
});

it("ActiveMQ's other ports are named as such", async () => {
  const [plain, secure] = [inject('activeMqUrl'), inject('tls').ACTIVEMQ_URL];
  const openWire = changed(plain, { port: new URL(inject('openWireUrl')).port });
  for (const url of [openWire, plain.replace('stomp', 'stomp+ssl'), secure.replace('+ssl', '')])
    await expect(connectTo(serversOn('activemq', { ACTIVEMQ_URL: url }))).rejects.toThrow(
      /Is that its STOMP port|does not speak TLS/,
    );
});

it.each(['rabbitmq', 'bullmq'] as const)('%s says when it wants a client certificate', async (name) => {
  const tls = inject('tls');
  const servers = serversOn(name, {
    [URL_VARIABLES[name]]: `${tls[URL_VARIABLES[name]]}?cacertfile=${tls.ca}`,
  });
  // A first try can end with a bare reset.
  await expect(connectTo(servers, { connectTimeout: 600_000 })).rejects.toThrow('add certfile and keyfile');
});
