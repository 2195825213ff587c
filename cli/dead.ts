import { readFile } from 'node:fs/promises';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { adviceFor } from '../shared/core/error-codes.ts';
import { DroverError } from '../shared/core/errors.ts';
import { count, plural, printable } from '../shared/core/values.ts';
import { testOf } from '../shared/operations/browse.ts';
import type { Choice, Repair } from '../shared/operations/dead/choice.ts';
import { DeadLetters } from '../shared/operations/dead/index.ts';
import { type DeadLetter, groupByError, type Selection } from '../shared/operations/dead/letters.ts';
import { confirm } from './support/confirm.ts';
import {
  allFlag,
  checkUsage,
  FOR_MORE,
  type GlobalFlags,
  limitFlag,
  repeated,
  wholeNumber,
  yesFlag,
} from './support/flags.ts';
import { addFormFlags, type FormFlags, messagePrinter } from './support/messages.ts';
import { note, print, toJsonLine } from './support/output.ts';
import { bar, withProgress } from './support/progress.ts';
import { withFleet } from './support/project.ts';
import { stopSignal } from './support/signals.ts';
import { table } from './support/table.ts';

interface DeadFlags extends GlobalFlags, FormFlags {
  readonly id?: string[];
  readonly where?: string;
  readonly error?: string;
  readonly force?: boolean;
  readonly limit?: number;
  readonly all?: boolean;
  readonly dryRun?: boolean;
  readonly rate?: number;
  readonly body?: string;
  readonly file?: string;
}

interface Job {
  readonly dead: DeadLetters;
  readonly selection: Selection;
  readonly name: string;
  readonly flags: DeadFlags;
  readonly command: Command;
}

export function deadCommand(program: Command): void {
  const dead = program.command('dead').description('see, replay and drop what a stage has given up');
  const verb = (name: string, description: string, task: (job: Job) => Promise<void>): Command =>
    dead
      .command(name)
      .description(description)
      .argument(name === 'list' ? '[stage]' : '<stage>', "a stage, or a queue such as 'orders.dead'")
      .argument('[ids...]', 'only these messages or parked groups')
      .option('--id <id>', 'the same; may be repeated', repeated)
      .option(
        '--where <expression>',
        'only those that pass, as in "${header.drover_error} contains \'timeout\'"',
      )
      .option('--error <key>', "only one of the groups that 'dead list' shows")
      .option('--force', 'look even if that could destroy messages')
      .action((stage: string | undefined, ids: string[], _: unknown, command: Command) =>
        withDead(stage, ids, command, task),
      );
  const repairing = (command: Command): Command =>
    command
      .addOption(
        new Option('--all', 'all of them, which is the default').conflicts(['id', 'where', 'error', 'limit']),
      )
      .option('--limit <count>', 'only the first so many', wholeNumber(1, Number.MAX_SAFE_INTEGER))
      .option('--dry-run', 'show what would be done, and change nothing')
      .option('--json', 'print the result as JSON')
      .addOption(yesFlag());

  verb('list', 'count them by error, for one stage or for all', list)
    .option('--json', 'print one object per error')
    .addOption(
      new Option('--raw', 'print every message, in a form that loses nothing, for publish --raw').conflicts(
        'json',
      ),
    );
  addFormFlags(
    verb('show', 'show them, each with the reason', show).addOption(limitFlag(20)).addOption(allFlag()),
  );
  repairing(verb('replay', 'send them back to their stage, with all their attempts', replay))
    .option('--rate <count>', 'at most this many a second', rate)
    .addOption(new Option('--body <text>', 'a new body, for one message').conflicts('file'))
    .option('--file <file>', 'the same, from a file');
  repairing(verb('drop', 'delete them for good', (job) => repair(job, { action: 'drop' })));
}

function rate(text: string): number {
  const perSecond = Number(text.replace(/\/s$/, ''));
  if (perSecond > 0 && perSecond < Infinity) return perSecond;
  throw new InvalidArgumentError('It takes a number above 0, such as 50 or 0.5.');
}

function withDead(
  name: string | undefined,
  given: string[],
  command: Command,
  task: (job: Job) => Promise<void>,
): Promise<void> {
  const flags = command.optsWithGlobals<DeadFlags>();
  const { where, error: errorKey, force } = flags;
  const ids = [...given, ...(flags.id ?? [])];
  return withFleet(flags, { fleetIsOptional: name !== undefined }, async (access) => {
    const test =
      where === undefined ? undefined : checkUsage(command, () => testOf(where, access.graph.settings));
    const dead = await DeadLetters.open(name, access, force);
    try {
      const selection = { ids: ids.length > 0 ? ids : undefined, errorKey, test };
      await task({ dead, selection, name: printable(name ?? access.graph.fleet.name), flags, command });
    } finally {
      note(dead.remarks.notes);
    }
  });
}

async function list(job: Job): Promise<void> {
  const { dead, selection, name, flags } = job;
  if (flags.raw) return show(job);
  const { groups, others } = await groupByError(dead.letters(selection));
  const rows = groups.map((group) => [
    count(group.count),
    group.key,
    group.stage,
    group.step,
    group.error + (group.varies ? ' (and the like)' : ''),
  ]);
  if (groups.length > 0)
    await print(
      flags.json
        ? groups
            .map((group) => toJsonLine({ ...group, advice: adviceFor(group.code), digest: undefined }))
            .join('\n')
        : table(['>COUNT', 'KEY', 'STAGE', 'STEP', 'ERROR'], rows),
    );
  const total = groups.reduce((sum, group) => sum + group.count, others);
  console.error(
    `${plural(total, 'dead letter')} in ${name}${others > 0 ? `, of which ${count(others)} have other errors` : ''}.`,
  );
  if (flags.json) return;
  for (const code of new Set(groups.map((group) => group.code))) {
    const keys = groups.filter((group) => group.code === code).map(({ key }) => key);
    const advice = adviceFor(code);
    if (advice) console.error(`${keys.join(', ')} (${printable(code)}): ${advice}`);
  }
}

/** An export has them all, unless a limit is given. */
async function show({ dead, selection, name, flags, command }: Job): Promise<void> {
  const whole = flags.all ?? (flags.raw && command.getOptionValueSource('limit') !== 'cli');
  const limit = whole ? Infinity : (flags.limit ?? Infinity);
  const textOf = messagePrinter({ ...flags, full: true });
  let [found, shown] = [0, 0];
  for await (const letter of dead.letters(selection)) {
    const text = ++found <= limit ? textOf(letter, found) : undefined;
    if (text === undefined) {
      if (found <= limit) dead.remarks.notes.add('Parked groups have no raw form, and are left out');
    } else if (await print(text)) shown++;
    else return;
  }
  const all = `${plural(found, 'dead letter')} in ${name}.`;
  console.error(
    shown === found ? all : `Showed ${count(shown)} of ${all}${found > limit ? ` ${FOR_MORE}.` : ''}`,
  );
  if (flags.raw && whole && dead.remarks.incomplete)
    throw new DroverError('DROVER_INCOMPLETE', 'The export may lack some letters');
}

async function replay(job: Job): Promise<void> {
  const { body, file } = job.flags;
  const given = file === undefined ? body : await readFile(file);
  await repair(job, {
    action: 'replay',
    rate: job.flags.rate,
    body: given === undefined ? undefined : { body: Buffer.from(given) },
  });
}

async function repair({ dead, selection, name, flags, command }: Job, wanted: Repair): Promise<void> {
  const { action } = wanted;
  const show = ({ id, headers, body, error }: DeadLetter) =>
    print(
      flags.json ? toJsonLine({ id: id ?? null, headers, body }) : printable(`${id ?? '(no id)'}  ${error}`),
    );
  const choice = await dead.choose(
    selection,
    { ...wanted, most: flags.limit },
    flags.dryRun ? show : undefined,
  );
  const letters = `${plural(choice.count, 'dead letter')} of ${name}`;
  if (flags.dryRun) {
    console.error(`Would ${action} ${letters}. Nothing was changed.`);
    return;
  }
  if (choice.count > 0 && action === 'drop') await confirm(command, `Delete ${letters} for good?`);
  if (choice.count > 0 && wanted.body)
    await confirm(command, `Replay ${letters} with a new body, and lose the old one?`);

  const stop = stopSignal();
  const describe = (): string =>
    `${bar(choice.done / choice.count)}  ${count(choice.done)} of ${count(choice.count)}`;
  await withProgress(describe, () => choice.carryOut(stop));
  const summary = `${action === 'drop' ? 'Dropped' : 'Replayed'} ${plural(choice.done, 'dead letter')} of ${name}`;
  await print(flags.json ? toJsonLine({ action, chosen: choice.count, done: choice.done }) : summary);
  requireWhole(choice, stop.aborted, dead.remarks.incomplete);
}

function requireWhole({ count: chosen, done }: Choice, stopped: boolean, incomplete: boolean): void {
  const fail = (text: string) => new DroverError('DROVER_REPAIR_FAILED', text);
  const rest = count(chosen - done);
  if (done < chosen && stopped) throw fail(`It was stopped. The other ${rest} are where they were`);
  if (done < chosen)
    throw fail(
      `${rest} more were chosen, and could not be reached. They were taken meanwhile, or are where they were`,
    );
  if (incomplete) throw fail('Some letters may have been left out');
}
