import { type Command, Option } from 'commander';
import type { Settings } from '../shared/core/settings.ts';
import { printable } from '../shared/core/values.ts';
import { hintsForQueue, openBrowsable } from '../shared/operations/browsable.ts';
import { type Browsable, Look, testOf } from '../shared/operations/browse.ts';
import { folderAccess } from '../shared/operations/folders.ts';
import {
  addProtoFlags,
  allFlag,
  checkUsage,
  FOR_MORE,
  type GlobalFlags,
  limitFlag,
  type ProtoFlags,
  withProto,
} from './support/flags.ts';
import { addFormFlags, type FormFlags, messagePrinter } from './support/messages.ts';
import { note, print } from './support/output.ts';
import { readFleet, withFleet } from './support/project.ts';

interface BrowseFlags extends GlobalFlags, FormFlags, ProtoFlags {
  readonly limit: number;
  readonly all?: boolean;
  readonly where?: string;
  readonly force?: boolean;
}

export function browseCommand(program: Command): void {
  const command = program
    .command('browse')
    .description('show the messages that wait in a queue or a folder, and leave them there')
    .argument('<queue>', "a name, or a URI such as 'file:inbox?include=*.csv' or 'browse:audit'")
    .addOption(limitFlag(20))
    .addOption(allFlag())
    .option(
      '--where <expression>',
      "look through the whole queue, and show those that pass, as in '${body.total} > 100'",
    )
    .addOption(
      new Option('--full', 'show every header and the whole body, not a table').conflicts(['json', 'raw']),
    );
  addProtoFlags(addFormFlags(command))
    .option('--force', 'look even if that could destroy messages')
    .action(browse);
}

async function browse(name: string, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<BrowseFlags>();
  const show = async (source: Browsable, settings: Settings): Promise<void> => {
    const { where, force } = flags;
    const test = where === undefined ? undefined : checkUsage(command, () => testOf(where, settings));
    const look = new Look(source, { limit: flags.all ? Infinity : flags.limit, force, test });
    const textOf = messagePrinter(flags);
    for await (const message of look) if (!(await print(textOf(message, message.position) ?? ''))) break;
    for (const line of look.report(FOR_MORE)) console.error(printable(line));
  };
  if (!/^file:/i.test(name)) {
    await withFleet(flags, { fleetIsOptional: true }, async (access) => {
      note(hintsForQueue(name, access.graph));
      await show(await openBrowsable(withProto(name, flags), access), access.graph.settings);
    });
    return;
  }
  // A folder needs no broker, and a fleet only for the settings in its URI.
  if (flags.raw) command.error('error: --raw is for messages, not for a folder');
  const { settings } = await readFleet(flags, { env: process.env }, { fleetIsOptional: true });
  await show(folderAccess(name, settings), settings);
}
