import { type Command, Option } from 'commander';
import { printable } from '../shared/core/values.ts';
import type { Shown } from '../shared/operations/queues.ts';
import { type GlobalFlags, wholeNumber } from './support/flags.ts';
import { count, plural, print, toDisplay, toJsonLine } from './support/output.ts';
import { withQueue } from './support/project.ts';

interface BrowseFlags extends GlobalFlags {
  readonly limit: number;
  readonly all?: boolean;
  readonly json?: boolean;
  readonly force?: boolean;
}

export function browseCommand(program: Command): void {
  program
    .command('browse')
    .description('show the messages that wait in a queue, and leave them there')
    .argument('<queue>')
    .option('--limit <count>', 'how many to show', wholeNumber(1, Number.MAX_SAFE_INTEGER), 20)
    .addOption(new Option('--all', 'show all of them').conflicts('limit'))
    .option('--json', 'print { id, headers, body }, one per line')
    .option('--force', 'look even if that could destroy messages')
    .action(browse);
}

async function browse(name: string, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<BrowseFlags>();
  const limit = flags.all ? Infinity : flags.limit;
  await withQueue(name, flags, async (queue) => {
    let shown = 0;
    const total = await queue.browse({ limit, force: flags.force }, (message) => {
      shown++;
      return print(
        flags.json ? toJsonLine({ ...message, id: message.id ?? null }) : describe(message, shown),
      );
    });
    if (!total) return;
    const more = shown === limit ? 'Use --limit or --all for more' : undefined;
    if ('unknownSince' in total) {
      const why = more ?? `There may be more: ${total.unknownSince}`;
      console.error(`Showed ${plural(shown, 'message')} in ${name}. ${why}.`);
    } else if (shown === total.waiting) console.error(`${plural(shown, 'message')} waiting in ${name}.`);
    else {
      const why = more ?? 'The rest were taken meanwhile, or are too many to hold at once';
      console.error(`Showed ${count(shown)} of ${plural(total.waiting, 'message')} in ${name}. ${why}.`);
    }
  });
}

function describe({ id, headers, body }: Shown, position: number): string {
  const lines = Object.entries(headers).map(([name, value]) => `  ${printable(name)}: ${toDisplay(value)}`);
  return [`#${position} ${printable(id ?? '(no id)')}`, ...lines, `  ${toDisplay(body)}`, ''].join('\n');
}
