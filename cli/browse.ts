import { type Command, Option } from 'commander';
import { EMPTY } from '../shared/core/message.ts';
import type { Settings } from '../shared/core/settings.ts';
import { printable } from '../shared/core/values.ts';
import { predicate } from '../shared/expressions/predicate.ts';
import { folderAccess } from '../shared/operations/folders.ts';
import type { QueueAccess, Shown } from '../shared/operations/queues.ts';
import { checkUsage, type GlobalFlags, wholeNumber } from './support/flags.ts';
import { count, plural, print, toDisplay, toJsonLine } from './support/output.ts';
import { readFleet, withQueue } from './support/project.ts';

interface BrowseFlags extends GlobalFlags {
  readonly limit: number;
  readonly all?: boolean;
  readonly where?: string;
  readonly json?: boolean;
  readonly force?: boolean;
}

const FOR_MORE = 'Use --limit or --all for more';

export function browseCommand(program: Command): void {
  program
    .command('browse')
    .description('show the messages that wait in a queue or a folder, and leave them there')
    .argument('<queue>', "a name, or a URI such as 'file:inbox?include=*.csv'")
    .option('--limit <count>', 'how many to show', wholeNumber(1, Number.MAX_SAFE_INTEGER), 20)
    .addOption(new Option('--all', 'show all of them').conflicts('limit'))
    .option(
      '--where <expression>',
      "look through the whole queue, and show those that pass, as in '${body.total} > 100'",
    )
    .option('--json', 'print { id, headers, body }, one per line')
    .option('--force', 'look even if that could destroy messages')
    .action(browse);
}

async function browse(name: string, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<BrowseFlags>();
  const limit = flags.all ? Infinity : flags.limit;
  await (/^file:/i.test(name) ? withFolder : withQueue)(
    name,
    flags,
    async (queue: Pick<QueueAccess, 'browse'>, { settings }) => {
      const { where, force } = flags;
      const passes = where === undefined ? undefined : checkUsage(command, () => testOf(where, settings));
      const looks = passes ? Infinity : limit;
      let [seen, passed] = [0, 0];
      const total = await queue.browse({ limit: looks, force }, async (message) => {
        seen++;
        if (passes?.(message) === false || ++passed > limit) return true;
        return print(
          flags.json ? toJsonLine({ ...message, id: message.id ?? null }) : describe(message, seen),
        );
      });
      if (!total) return;
      if (passes)
        console.error(
          `${count(passed)} of ${plural(seen, 'message')} passed.${passed > limit ? ` Showed ${count(limit)}. ${FOR_MORE}.` : ''}`,
        );
      const verb = passes ? 'Looked at' : 'Showed';
      const more = seen === looks ? FOR_MORE : undefined;
      if ('unknownSince' in total) {
        const why = more ?? `There may be more: ${total.unknownSince}`;
        console.error(`${verb} ${plural(seen, 'message')} in ${name}. ${why}.`);
      } else if (seen === total.waiting) console.error(`${plural(seen, 'message')} waiting in ${name}.`);
      else {
        const why = more ?? 'The rest were taken meanwhile, or are too many to hold at once';
        console.error(`${verb} ${count(seen)} of ${plural(total.waiting, 'message')} in ${name}. ${why}.`);
      }
    },
  );
}

/** It needs no broker, and a fleet only for the settings in its URI. */
async function withFolder(
  uri: string,
  flags: GlobalFlags,
  use: (folder: Pick<QueueAccess, 'browse'>, project: { settings: Settings }) => Promise<void>,
): Promise<void> {
  const project = await readFleet(flags, { env: process.env }, { fleetIsOptional: true });
  await use(folderAccess(uri, project.settings), project);
}

function testOf(expression: string, settings: Settings): (message: Shown) => boolean {
  const test = predicate(expression, settings);
  return ({ id = '', headers, body }) =>
    test({ id, headers, body, properties: EMPTY }, { stage: '', now: Date.now });
}

function describe({ id, headers, body }: Shown, position: number): string {
  const lines = Object.entries(headers).map(([name, value]) => `  ${printable(name)}: ${toDisplay(value)}`);
  return [`#${position} ${printable(id ?? '(no id)')}`, ...lines, `  ${toDisplay(body)}`, ''].join('\n');
}
