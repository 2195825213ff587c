// A peer is given a URL, a prefix and a folder of samples. For each kind of body it sends the sample to KIND.in, reads
// KIND.out, calls KIND.service, and answers requests on KIND.peer with the sample. It prints a line of JSON for each
// message that it gets.
import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bytes, json, protobuf, queue, route, service, text } from 'drover';
import { expect, inject, it, onTestFinished } from 'vitest';
import { tempFolder } from '../support/basics.ts';
import { jsonLines, ROOT } from '../support/cli.ts';
import { serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { program } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';

const FIXTURES = join(ROOT, 'test/fixtures');
const protoc = (mode: string, input: string | Buffer) =>
  execFileSync(program('protoc'), [`--${mode}=sample.Account`, 'sample.proto'], { cwd: FIXTURES, input });

/** A stage must read `sample` as `value`. What `change` makes of that, a peer must be able to `read` as `changed`. */
const KINDS: Record<string, any> = {
  text: {
    format: text(),
    sample: () => 'Grüße 🐑\n',
    value: 'Grüße 🐑\n',
    change: (body: string) => `${body}日本`,
    read: String,
    changed: 'Grüße 🐑\n日本',
  },
  json: {
    format: json(),
    sample: () => '{"name":"Zoë 🐑","n":1.5}',
    value: { name: 'Zoë 🐑', n: 1.5 },
    change: (body: any) => ({ ...body, n: body.n * 2 }),
    read: (body: Buffer) => JSON.parse(String(body)),
    changed: { name: 'Zoë 🐑', n: 3 },
  },
  binary: {
    format: bytes(),
    sample: () => Buffer.from([0, 255, 10, 0, 128]),
    value: Buffer.from([0, 255, 10, 0, 128]),
    change: (body: Buffer) => Buffer.from(body).reverse(),
    read: (body: Buffer) => [...body],
    changed: [128, 0, 10, 255, 0],
  },
  protobuf: {
    format: protobuf(join(FIXTURES, 'sample.proto'), 'sample.Account'),
    sample: () => protoc('encode', 'signed_id: -9007199254740993 kind: GOLD blob: "\\000"'),
    value: expect.objectContaining({ signedId: -9007199254740993n, kind: 'GOLD' }),
    change: ({ signedId, blob }: any) => ({ signedId: signedId - 1n, blob }),
    read: (body: Buffer) => String(protoc('decode', body)),
    changed: 'signed_id: -9007199254740994\nblob: "\\000"\n',
  },
};

// Debian's Python has Debian's packages, whichever is first on the PATH.
const python = (file: string) => ['/usr/bin/python3', '-B', join(import.meta.dirname, 'peers', file)];
const java = () => [
  program('java'),
  '-cp',
  `${inject('jars')}/*`,
  join(import.meta.dirname, 'peers/JavaPeer.java'),
];
const openWire = () =>
  Object.assign(new URL(inject('activeMqUrl')), { port: new URL(inject('openWireUrl')).port }).href;

it.each([
  ['pika', 'RabbitMQ', () => python('pika_peer.py'), () => inject('rabbitUrl')],
  ['Spring AMQP', 'RabbitMQ', java, () => inject('rabbitUrl')],
  ['stomp.py', 'Classic', () => python('stomp_peer.py'), () => inject('activeMqUrl')],
  ['Camel', 'Classic', java, openWire],
  ['Camel', 'Artemis', java, () => inject('artemisUrl')],
])(
  '%s on %s sends to a stage, reads its output, calls it and answers it',
  async (client, broker, command, url) => {
    const amqp = broker === 'RabbitMQ';
    const classic = inject('activeMqUrl') + (client === 'stomp.py' ? '?text=utf8' : '');
    const env = { ACTIVEMQ_URL: broker === 'Artemis' ? inject('artemisUrl') : classic };
    const [rig, folder] = [await createRig(serversOn(amqp ? 'rabbitmq' : 'activemq', env)), tempFolder()];
    const seen: Record<string, object> = {};

    const routes = Object.entries(KINDS).flatMap(([kind, { format, sample, change }]) => {
      writeFileSync(join(folder, kind), sample());
      const note =
        (step: string) =>
        ({ body, headers: { name, count } }: any) =>
          (seen[`${step} ${kind}`] = { body, name, count });
      const changing = (stage: string, source: any) =>
        route(`${kind}-${stage}`)
          .from(source)
          .tap(note(stage))
          .map(({ body }) => change(body))
          .setHeader('city', 'Köln €')
          .setHeader('total', 8_000_000_000);
      const contract = { request: format, reply: format };
      return [
        changing('in', queue(`${kind}.in`, format))
          .to(queue(`${kind}.out`, format))
          .setHeader('name', undefined)
          .setHeader('count', undefined)
          .request(service(`${kind}.peer`, contract), { timeout: '60s' })
          .tap(note('answer')),
        changing('service', service(`${kind}.service`, contract)),
      ];
    });
    await rig.start(routes);

    const [executable = '', ...args] = command();
    const peer = spawn(executable, [...args, url(), rig.prefix, folder]);
    onTestFinished(() => void peer.kill('SIGKILL'));
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const)
      peer[name].setEncoding('utf8').on('data', (more: string) => (output[name] += more));
    await until(() => {
      if (peer.exitCode !== null) throw new Error(`The peer ended:\n${output.stderr}`);
      return jsonLines(output.stdout).length >= 12 && Object.keys(seen).length === 12;
    });

    for (const [kind, { value, read, changed }] of Object.entries(KINDS)) {
      // STOMP's headers are text, unless Drover is at both ends.
      for (const step of ['in', 'service', 'answer'])
        expect(seen[`${step} ${kind}`], `${step} ${kind}`).toEqual({
          body: value,
          name: 'Zoë 羊',
          count: amqp ? 7 : '7',
        });
      for (const step of ['output', 'reply', 'request']) {
        const line = jsonLines(output.stdout).find((each) => each.step === step && each.kind === kind);
        expect(read(Buffer.from(line.body, 'base64')), `${step} ${kind}`).toEqual(changed);
        expect(line.headers, `${step} ${kind}`).toMatchObject({
          city: 'Köln €',
          total: amqp ? 8_000_000_000 : '8000000000',
        });
        if (!amqp)
          expect(line.text, `${step} ${kind} as a TextMessage`).toBe(kind === 'text' || kind === 'json');
      }
    }
  },
);
