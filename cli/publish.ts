import { readFile } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { DroverError, ignore, messageOf } from '../shared/core/errors.ts';
import type { Headers } from '../shared/core/message.ts';
import { LARGEST_WHOLE } from '../shared/formats/content.ts';
import { parseJson } from '../shared/formats/json.ts';
import { linesIn } from '../shared/formats/lines.ts';
import { decodeSavedStream } from '../shared/formats/saved-text.ts';
import { CHARSET_ADVICE } from '../shared/operations/bodies.ts';
import type { QueueAccess } from '../shared/operations/queues.ts';
import { type GlobalFlags, headerFlag, type Pairs } from './support/flags.ts';
import { plural, print } from './support/output.ts';
import { withTargetQueue } from './support/project.ts';

interface PublishFlags extends GlobalFlags {
  readonly body?: string;
  readonly file?: string;
  readonly id?: string;
  readonly charset?: string;
  readonly header?: Pairs;
}

/** How many sends wait for their confirms together. */
const WINDOW = 1000;

export function publishCommand(program: Command): void {
  program
    .command('publish')
    .description('send a message, or one for each line of JSON on stdin')
    .argument('<queue>', "a name, or a URI such as 'topic:orders?key=fr.paid&delay=1m'")
    .addOption(new Option('--body <text>', 'the body').conflicts('file'))
    .option('--file <file>', 'a file whose bytes are the body')
    .option('--id <id>', "the message's id, with --body or --file (default: a fresh one)")
    .option('--charset <name>', 'of the file or of stdin, which is sent as UTF-8 (default: found)')
    .addOption(headerFlag())
    .action(publish);
}

async function publish(name: string, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<PublishFlags>();
  const { id, header: headers = {} } = flags;
  const charset = flags.charset?.toLowerCase();
  const body = flags.file === undefined ? flags.body : await readFile(flags.file);
  if (body === undefined && process.stdin.isTTY)
    command.error('error: give --body or --file, or pipe lines of JSON to stdin');
  if (body === undefined && id !== undefined)
    command.error('error: --id names one message, so it needs --body or --file');

  await withTargetQueue(name, flags, async (queue) => {
    let sent = 1;
    if (body === undefined) sent = await publishLines(queue, headers, charset);
    else
      await queue.send(
        await queue.encode({
          id,
          headers,
          body: Buffer.from(body),
          charset: typeof body === 'string' ? undefined : charset,
        }),
      );
    await print(`Published ${plural(sent, 'message')} to ${name}`);
  });
}

/** Stops at the first bad line. Every line before it is sent, and none after it. */
async function publishLines(
  queue: QueueAccess,
  headers: Headers,
  charset: string | undefined,
): Promise<number> {
  let confirms: Promise<void>[] = [];
  let sent = 0;
  let number = 0;
  const awaitConfirms = async (): Promise<void> => {
    const results = await Promise.allSettled(confirms);
    confirms = [];
    sent += results.filter(({ status }) => status === 'fulfilled').length;
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  };
  try {
    try {
      for await (const line of linesIn(
        decodeSavedStream(process.stdin, charset, CHARSET_ADVICE),
        LARGEST_WHOLE,
      )) {
        number++;
        if (line.trim() === '') continue;
        const confirm = queue.send(await encodeLine(queue, line, number, headers));
        confirm.catch(ignore);
        if (confirms.push(confirm) === WINDOW) await awaitConfirms();
      }
    } finally {
      await awaitConfirms();
    }
  } catch (cause) {
    throw new DroverError('DROVER_PUBLISH_FAILED', `${messageOf(cause)}. Sent: ${plural(sent, 'message')}`, {
      cause,
    });
  }
  return sent;
}

async function encodeLine(queue: QueueAccess, line: string, number: number, headers: Headers) {
  try {
    parseJson(line, true);
    return await queue.encode({ headers, body: Buffer.from(line) });
  } catch (cause) {
    throw new Error(`Line ${number}: ${messageOf(cause)}`, { cause });
  }
}
