import type { Command } from 'commander';
import { duration, type GlobalFlags, headerFlag, type Pairs } from './support/flags.ts';
import { print, toDisplay, toJsonLine } from './support/output.ts';
import { withTargetQueue } from './support/project.ts';

interface RequestFlags extends GlobalFlags {
  readonly body: string;
  readonly header?: Pairs;
  readonly timeout?: number;
  readonly json?: boolean;
}

export function requestCommand(program: Command): void {
  program
    .command('request')
    .description('send a request and print the reply')
    .argument('<queue>')
    .requiredOption('--body <text>', 'the body')
    .addOption(headerFlag())
    .option('--timeout <duration>', 'how long to wait for the reply (default: 20s)', duration)
    .option('--json', 'print { id, headers, body }, not only the body')
    .action(request);
}

async function request(name: string, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<RequestFlags>();
  await withTargetQueue(name, flags, async (queue) => {
    const reply = await queue.request(
      { headers: flags.header ?? {}, body: Buffer.from(flags.body) },
      flags.timeout ?? 20_000,
    );
    if (flags.json) await print(toJsonLine({ ...reply, id: reply.id ?? null, body: reply.body ?? null }));
    else if (reply.body === undefined)
      console.error('The request was taken, and its route ended with no result.');
    else await print(toDisplay(reply.body));
  });
}
