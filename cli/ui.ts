import { type Command, Option } from 'commander';
import type { ConsoleOptions } from './console/server.ts';
import { type GlobalFlags, repeated, wholeNumber } from './support/flags.ts';
import { print } from './support/output.ts';
import { withFleet } from './support/project.ts';
import { stopRequested } from './support/signals.ts';

interface UiFlags extends GlobalFlags, Omit<ConsoleOptions, 'allowHosts'> {
  readonly allowHost?: string[];
}

export const portFlag = (): Option =>
  new Option('--port <port>', "the console's port; 0 takes a free one (default: 9470)").argParser(
    wholeNumber(0, 65_535),
  );

export function uiCommand(program: Command): void {
  program
    .command('ui')
    .description('serve a web console for the fleet')
    .addOption(portFlag())
    .option('--host <address>', 'the address to serve on; any but loopback needs a token', '127.0.0.1')
    .addOption(
      new Option('--token <token>', 'what a visitor must give, of 16 characters or more').env(
        'DROVER_UI_TOKEN',
      ),
    )
    .option('--allow-host <name>', 'a host name by which it is reached; may be repeated', repeated)
    .option('--allow-writes', 'let visitors replay and drop dead letters, and end and drop groups')
    .action(ui);
}

async function ui(_: unknown, command: Command): Promise<void> {
  const stop = stopRequested();
  const flags = command.optsWithGlobals<UiFlags>();
  const { serveConsole } = await import('./console/server.ts');
  await withFleet(flags, {}, async (access) => {
    const served = await serveConsole(access, { ...flags, allowHosts: flags.allowHost });
    try {
      await access.connections.broker();
      await print(`The console is at ${served.url}`);
      console.error(
        flags.allowWrites
          ? 'Visitors may replay and drop.'
          : 'It is read-only. --allow-writes lets visitors replay and drop.',
      );
      await stop;
    } finally {
      await served.close();
    }
  });
}
