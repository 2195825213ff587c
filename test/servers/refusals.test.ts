// How a broker that refuses a connection is reported.
import { describe, expect, inject, it } from 'vitest';
import { drain, numbered } from '../conformance/broker.ts';
import { unique } from '../support/basics.ts';
import { drover } from '../support/cli.ts';
import { connectTo, serverEnv, serversOn, URL_VARIABLES } from '../support/real.ts';
import { freePorts } from '../support/servers/daemon.ts';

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
  return stderr
    .trim()
    .replace(/^.*:\d+\S*: /, '')
    .replace('. Check the server and its URL. (DROVER_UNREACHABLE)', '');
}

describe.each(['rabbitmq', 'activemq', 'bullmq'] as const)('a connection to %s', (name) => {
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
