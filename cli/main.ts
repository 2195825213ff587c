import { CommanderError } from 'commander';
import { ConfigErrors, DroverError, ignore, messageOf, redact } from '../shared/core/errors.ts';
import { loadLimits } from '../shared/core/limits.ts';
import { printable } from '../shared/core/values.ts';
import { makeProgram } from './program.ts';
import { WRONG_USAGE } from './support/flags.ts';
import { fleetNamedIn } from './support/project.ts';
import { addSettingFlags } from './support/setting-flags.ts';
import { leavesFleetToChild } from './support/watch.ts';

const SAYS_WHAT_TO_DO = ['DROVER_CONFIG', 'DROVER_DECLINED', 'DROVER_STALE'];

const program = makeProgram();

// A reader such as `head` has seen enough. The command finds out at its next write, and ends in order.
process.stdout.on('error', ignore);

try {
  loadLimits();
  await offerSettings(process.argv.slice(2));
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
// A callback that ignored its signal may still hold the event loop open.
process.stdout.write('', () => process.exit());

/** Help is shown even if the fleet cannot be loaded. A command that needs it says why, in place of "unknown option". */
async function offerSettings(args: string[]): Promise<void> {
  const commands = program.commands.filter((command) => ['run', 'up'].includes(command.name()));
  const verb = args.find((word) => program.commands.some((command) => command.name() === word));
  if (verb ? !commands.some((command) => command.name() === verb) : args.includes('--version')) return;
  const wantsHelp = args.some((word) => ['--help', '-h', 'help'].includes(word));
  if (verb === 'up' && !wantsHelp && leavesFleetToChild(args)) {
    // The fleet may be broken now and mended later, so its flags are the child's to check.
    for (const command of commands) command.allowUnknownOption().allowExcessArguments();
    return;
  }
  try {
    const fleet = await fleetNamedIn(args);
    if (fleet) addSettingFlags(program, commands, fleet);
  } catch (error) {
    if (verb && !wantsHelp) throw error;
  }
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_USAGE;
  if (error instanceof ConfigErrors) {
    console.error(
      [`drover: ${error.heading}:`, ...error.problems.map((each) => printable(messageOf(each)))].join(
        '\n  - ',
      ),
    );
    return 1;
  }
  const unexpected = error instanceof Error && !(error instanceof DroverError) && !('syscall' in error);
  console.error(`drover: ${unexpected ? redact(error.stack ?? error.message) : printable(lineFor(error))}`);
  return 1;
}

function lineFor(error: unknown): string {
  const message = messageOf(error);
  if (!(error instanceof DroverError) || SAYS_WHAT_TO_DO.includes(error.code) || !error.advice)
    return message;
  return `${message.replace(/\.$/, '')}. ${error.advice} (${error.code})`;
}
