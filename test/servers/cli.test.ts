import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { range, tempFolder } from '../support/basics.ts';
import { drover, jsonLines, ROOT } from '../support/cli.ts';
import { createDeployment } from '../support/deployment.ts';
import { freePorts } from '../support/servers/daemon.ts';

const FIXTURE = ['--fleet', join(ROOT, 'test/fixtures/fleet.ts')];

describe('publish and browse', () => {
  it('show with --where only the messages that pass, and leave them all', async () => {
    const { run, folder: cwd } = await createDeployment();
    const input = range(30)
      .map((n) => `{"n":${n}}`)
      .join('\n');
    await run(['publish', 'q', '-H', 'region=eu'], { cwd, input });
    const where = ['browse', 'q', '--json', '--where', "${body.n} > 26 && ${header.region} == 'eu'"];

    const some = await run([...where, '--limit', '2'], { cwd });
    expect(jsonLines(some.stdout).map(({ body }) => body.n)).toEqual([27, 28]);
    expect(some.stderr).toBe(
      '3 of 30 messages passed. Showed 2. Use --limit or --all for more.\n30 messages waiting in q.\n',
    );
    const all = await run(where, { cwd });
    expect(jsonLines(all.stdout).map(({ body }) => body.n)).toEqual([27, 28, 29]);
    expect(all.stderr).toBe('3 of 30 messages passed.\n30 messages waiting in q.\n');
    expect(await run(['browse', 'q', '--where', '${body.n} >'], { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('At position 12'),
    });
  });

  it('work with no fleet file, for a body, a file and lines on stdin', async () => {
    const { run, folder: cwd } = await createDeployment();
    writeFileSync(join(cwd, 'blob'), Buffer.from([0, 255]));
    writeFileSync(join(cwd, 'windows.json'), Buffer.from('\ufeff{"é":1}', 'utf16le'));
    expect(
      await run(['publish', 'q', '--body', 'plain \x1b[2J', '-H', 'a=b=c', '--id', 'first'], { cwd }),
    ).toEqual({ code: 0, stdout: 'Published 1 message to q\n', stderr: '' });
    for (const file of ['blob', 'windows.json']) await run(['publish', 'q', '--file', file], { cwd });
    await run(['publish', 'q'], { cwd, input: '\ufeff{"n":1}\r\n\r\n[2]' });

    const browsed = await run(['browse', 'q', '--json'], { cwd });
    expect(jsonLines(browsed.stdout)[0]).toEqual({
      id: 'first',
      headers: { a: 'b=c' },
      body: 'plain \x1b[2J',
    });
    expect(
      jsonLines(browsed.stdout)
        .slice(1)
        .map(({ body }) => body),
    ).toEqual([{ base64: 'AP8=' }, { é: 1 }, { n: 1 }, [2]]);
    expect(await run(['browse', 'q', '--limit', '1', '--full'], { cwd })).toEqual({
      code: 0,
      stdout: '#1 first\n  a: b=c\n  plain \\u001b[2J\n\n',
      stderr: 'Showed 1 of 5 messages in q. Use --limit or --all for more.\n',
    });
  });

  it('stop at a bad line, and say how many were sent', async () => {
    const { run, rig } = await createDeployment();
    const result = await run(['publish', 'q'], { input: `${range(1500).join('\n')}\n{oops\n1\n` });
    expect(result).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /^Note: No route .* 'q'\.\ndrover: Line 1501: .*not valid JSON.*Sent: 1,500 messages\. Mend .*\(DROVER_PUBLISH_FAILED\)\n$/,
      ),
    });
    expect(await rig.depth('q')).toBe(1500);
  });

  it("use the fleet's protobuf contract", async () => {
    const { run, rig } = await createDeployment();
    await run(['publish', 'priced', '--body', '{"orderId":"7","quantity":"9007199254740993"}']);
    expect(jsonLines((await run(['browse', 'priced', '--json'])).stdout)).toMatchObject([
      { body: { orderId: '7', quantity: '9007199254740993' } },
    ]);
    expect(await (await rig.listen('priced')).take(1)).toMatchObject([
      { contentType: 'application/x-protobuf', body: Buffer.from('0a0137288180808080808010', 'hex') },
    ]);
  });
});

describe('a slip', () => {
  it.each([
    ['queues relay', "Note: 'relay' is a stage. Its queue is 'in'.\n"],
    ['browse groops', "Note: The fleet has no queue 'groops', but has 'groups'.\n"],
    ['publish evnts --body 1', "Note: The fleet has no queue 'evnts', but has 'events'.\n"],
    ['dead list events', "drover: 'events' is a queue. Name its stage, 'collect'\n"],
  ])('in a name, as in %s, is pointed out', async (words, hint) => {
    const { run } = await createDeployment(() => FIXTURE);
    expect((await run(words.split(' '))).stderr).toContain(hint);
  });

  it("in a setting's key is pointed out, and a key that only a callback could know is not", async () => {
    const { stderr } = await drover(['topology', 'check', '--set=inbx=a', '--set=out=b', '--set=greeting=c']);
    expect(stderr.match(/^Note.*/gm)).toEqual(["Note: The fleet names no setting 'inbx', but has 'inbox'."]);
  });

  it('in a body is pointed out once, and the bodies are sent', async () => {
    const { run } = await createDeployment();
    const { stdout, stderr } = await run(['publish', 'lines'], { input: '{}\n{}' });
    expect(stdout).toBe('Published 2 messages to lines\n');
    expect(stderr).toMatch(/^Note: A body does not fit the contract, so its reader will give it up: .*\n$/);
  });
});

describe('request', () => {
  it("prints the reply, or the responder's error, or that nobody answered", async () => {
    const { run, launch } = await createDeployment(() => FIXTURE);
    await launch(['run', 'gr*'], { env: { FIXTURE_GREETING: 'Hej' } }).logged('Ready');
    const ask = (body: string, ...flags: string[]) => run(['request', 'greet', '--body', body, ...flags]);

    expect(await ask('{"name":"Ada"}')).toEqual({ code: 0, stdout: 'Hej Ada\n', stderr: '' });
    expect(jsonLines((await ask('{"name":"Ada"}', '--json', '-H', 'a=1')).stdout)).toMatchObject([
      { headers: { a: '1' }, body: 'Hej Ada' },
    ]);
    expect(await ask('{"name":"nobody"}')).toMatchObject({ code: 0, stdout: '' });
    expect(await ask('{}')).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(
        /^drover: '.*greet' rejected the request: No name\. .* \(DROVER_REJECTED\)\n$/,
      ),
    });
    expect(await run(['request', 'silent', '--body', '1', '--timeout', '50ms'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('within 50ms'),
    });
  });
});

describe('a failure', () => {
  it.each([
    ['publish', 'q', '--body', '1'],
    ['browse', 'q'],
    ['demo'],
    ['up'],
    ['run', 'catalog', '--connect-timeout=0', '--admin-port=0'],
  ])('to reach the broker gets one line from %s, which names it without its password', async (...args) => {
    const [port] = await freePorts(1);
    const env = { RABBITMQ_URL: `amqp://me:hunter2@127.0.0.1:${port}`, ORDERS_PASSWORD: 'pw' };
    expect(await drover(args, { env })).toEqual({
      code: 1,
      stdout: '',
      stderr: `drover: Cannot reach RabbitMQ at amqp://127.0.0.1:${port}: connect ECONNREFUSED 127.0.0.1:${port}. Check the server and its URL. (DROVER_UNREACHABLE)\n`,
    });
  });

  it.each([
    [2, "unknown command 'brose'", ['brose', 'q']],
    [2, "missing required argument 'stage'", ['run']],
    [2, "has no stage 'prize'. Did you mean 'price'?", ['run', 'prize', '--broker=memory']],
    [2, 'It takes a whole number', ['up', '--scale', 'price=many']],
    [2, "Drover's own", ['publish', 'q', '-H', 'drover_batch=1']],
    [1, 'No broker is set', ['browse', 'q']],
    [1, 'exist only inside one process', ['publish', 'q', '--body=1', '--broker=memory']],
    [1, 'There is no fleet file', ['up', '--fleet', 'nowhere.ts']],
    [1, 'must have a fleet as its default export', ['up', '--fleet', 'topology/queues.ts']],
  ])('exits with %i and says: %s', async (code, message, args) => {
    expect(await drover(args)).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
  });

  it('of a setting stops the whole of `up`, and is said once', async () => {
    const { run, folder } = await createDeployment();
    const { code, stderr } = await run([
      'up',
      '--scale=archive=2',
      '--admin-port=0',
      `--set=inbox=${folder}`,
    ]);
    expect(code).toBe(1);
    expect(stderr.match(/.*password.*/g)).toEqual([
      "drover: Stage 'archive': Step 'enrich1': The setting 'password' has no value. Pass --set password=VALUE or set ORDERS_PASSWORD",
    ]);
  });
});

it('loads a JavaScript fleet from a folder with no node_modules, with its profile', async () => {
  const cwd = tempFolder();
  const source = `import { fleet, resource, route } from 'drover';
    const check = resource(({ settings }) => { throw new Error(settings.get('word')); });
    export default fleet({ name: 'js', routes: [route('a').from('queue:a').uses(check)] });`;
  writeFileSync(join(cwd, 'fleet.mjs'), source);
  writeFileSync(join(cwd, 'settings.eu.yaml'), 'word: from the profile');
  const { stderr } = await drover(
    ['up', '--fleet=fleet.mjs', '--profile=eu', '--admin-port=0', '--log-level=error'],
    { cwd },
  );
  expect(stderr).toBe("drover: Stage 'a': from the profile\n");
});
