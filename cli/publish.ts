import { fstatSync } from 'node:fs';
import { open, readFile } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { type Command, Option } from 'commander';
import type { WireMessage } from '../shared/brokers/broker.ts';
import { count, plural } from '../shared/core/values.ts';
import { fromRaw } from '../shared/endpoints/queue/raw.ts';
import { parseJson } from '../shared/formats/json.ts';
import type { Submission } from '../shared/operations/bodies.ts';
import { Publication } from '../shared/operations/publication.ts';
import type { QueueAccess } from '../shared/operations/queues.ts';
import { addProtoFlags, type GlobalFlags, headerFlag, type Pairs, type ProtoFlags } from './support/flags.ts';
import { note, print } from './support/output.ts';
import { bar, withProgress } from './support/progress.ts';
import { withTargetQueue } from './support/project.ts';
import { stopSignal } from './support/signals.ts';

interface PublishFlags extends GlobalFlags, ProtoFlags {
  readonly body?: string;
  readonly file?: string;
  readonly id?: string;
  readonly raw?: boolean;
  readonly charset?: string;
  readonly header?: Pairs;
}

export function publishCommand(program: Command): void {
  const command = program
    .command('publish')
    .description('send a message, or one for each line of JSON on stdin')
    .argument('<queue>', "a name, or a URI such as 'topic:orders?key=fr.paid&delay=1m'")
    .addOption(new Option('--body <text>', 'the body').conflicts('file'))
    .option('--file <file>', 'a file whose bytes are the body; with --raw, the lines in place of stdin')
    .option('--id <id>', "the message's id, with --body or --file (default: a fresh one)")
    .addOption(
      new Option('--raw', 'each line is a whole message, as --raw has printed it').conflicts([
        'body',
        'id',
        'proto',
      ]),
    )
    .option('--charset <name>', 'of the file or of stdin, which is sent as UTF-8 (default: found)', (name) =>
      name.toLowerCase(),
    )
    .addOption(headerFlag());
  addProtoFlags(command).action(publish);
}

async function publish(name: string, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<PublishFlags>();
  const { id, file, raw, charset, header: headers = {} } = flags;
  const body = file === undefined || raw ? flags.body : await readFile(file);
  if ((body ?? file) === undefined && process.stdin.isTTY)
    command.error('error: give --body or --file, or pipe lines of JSON to stdin');
  if (body === undefined && id !== undefined)
    command.error('error: --id names one message, so it needs --body or --file');

  await withTargetQueue(name, flags, async (queue) => {
    if (body !== undefined)
      await queue.send(
        await encoder(queue)({
          id,
          headers,
          body: Buffer.from(body),
          charset: file === undefined ? undefined : charset,
        }),
      );
    await print(
      `Published ${plural(body === undefined ? await publishLines(queue, flags) : 1, 'message')} to ${name}`,
    );
  });
}

/** A body that does not fit the contract is sent all the same, as another program's would be. The first is told of. */
function encoder(queue: QueueAccess): (submission: Submission) => Promise<WireMessage> {
  let told = false;
  return async (submission) => {
    const message = await queue.encode(submission);
    const misfit = told ? undefined : await queue.misfit(message);
    if (misfit !== undefined)
      note([`A body does not fit the contract, so its reader will give it up: ${misfit}`]);
    told ||= misfit !== undefined;
    return message;
  };
}

async function publishLines(
  queue: QueueAccess,
  { file, raw, charset, header: headers = {} }: PublishFlags,
): Promise<number> {
  const encode = encoder(queue);
  const read = (line: string): WireMessage | Promise<WireMessage> => {
    if (raw) {
      const message = fromRaw(line);
      return { ...message, headers: { ...message.headers, ...headers } };
    }
    parseJson(line, true);
    return encode({ headers, body: Buffer.from(line) });
  };
  const handle = file === undefined ? undefined : await open(file);
  const input: Readable = handle?.createReadStream() ?? process.stdin;
  const stats = fstatSync(handle?.fd ?? 0);
  const publication = new Publication(queue, read);
  const describe = (): string =>
    `${stats.isFile() ? `${bar(publication.bytesRead / stats.size)}  ` : ''}${count(publication.sent)} sent`;
  await withProgress(describe, () => publication.send(input, charset, stopSignal()));
  return publication.sent;
}
