import type { Command } from 'commander';
import { roughDuration } from '../shared/core/duration.ts';
import { ConfigError } from '../shared/core/errors.ts';
import { suggest } from '../shared/core/options.ts';
import { count, plural, printable } from '../shared/core/values.ts';
import { allRoutes } from '../shared/fleet/fleet.ts';
import { Group, listGroups, type Shelf, shelvesOf } from '../shared/operations/groups.ts';
import type { GroupRow } from '../shared/operations/views.ts';
import { confirm } from './support/confirm.ts';
import { allFlag, FOR_MORE, type GlobalFlags, limitFlag, yesFlag } from './support/flags.ts';
import { print, toDisplay, toJsonLine } from './support/output.ts';
import { withFleet } from './support/project.ts';
import { table } from './support/table.ts';

interface GroupsFlags extends GlobalFlags {
  readonly stage?: string;
  readonly limit: number;
  readonly all?: boolean;
  readonly json?: boolean;
}

type Task = (group: Group, flags: GroupsFlags, command: Command) => Promise<void>;

const MOST_RECORDS = 10_000;

export function groupsCommand(program: Command): void {
  const groups = program
    .command('groups')
    .description('see, end and drop the groups and batches that are in Redis');
  groups
    .command('list')
    .description('show each with its progress and age')
    .argument('[stage]', 'only the groups of this stage')
    .addOption(limitFlag(100))
    .addOption(allFlag())
    .option('--json', 'print one object per group')
    .action(list);
  const verb = (name: string, description: string, task: Task): Command =>
    groups
      .command(name)
      .description(description)
      .argument('<group>', 'its id, or its key')
      .option('--stage <name>', 'the stage that has it')
      .action((wanted: string, _: unknown, command: Command) => {
        const flags = command.optsWithGlobals<GroupsFlags>();
        const most = name === 'show' ? Math.min(flags.limit, MOST_RECORDS) : 1;
        return withShelves(flags.stage, flags, async (shelves) =>
          task(await Group.find(shelves, wanted, most), flags, command),
        );
      });
  verb('show', 'show one, with the parts that have failed or are missing', show)
    .addOption(limitFlag(20))
    .option('--json', 'print it as JSON');
  verb('complete', 'end one now, so that its stage emits what it has', complete).addOption(
    yesFlag().hideHelp(),
  );
  verb('drop', 'delete one for good, with all that it holds', drop).addOption(yesFlag());
}

function withShelves(
  stage: string | undefined,
  flags: GlobalFlags,
  task: (shelves: Shelf[]) => Promise<void>,
): Promise<void> {
  return withFleet(flags, {}, async (access) => {
    const all = allRoutes(access.graph.fleet);
    const routes = all.filter(({ name }) => (stage ?? name) === name);
    if (stage !== undefined && routes.length === 0)
      throw new ConfigError(
        `There is no stage '${stage}'. ${suggest(
          stage,
          all.map(({ name }) => name),
        )}`,
      );
    await task(await shelvesOf(routes, access));
  });
}

function list(stage: string | undefined, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<GroupsFlags>();
  return withShelves(stage, flags, async (shelves) => {
    const rows: GroupRow[] = [];
    let found = 0;
    for await (const row of listGroups(shelves)) {
      if (++found > flags.limit && !flags.all) break;
      if (!flags.json) rows.push(row);
      else if (!(await print(toJsonLine(row)))) return;
    }
    const cells = rows.map((row) => [
      row.stage,
      row.step,
      row.id,
      stateOf(row),
      roughDuration(row.age),
      progressOf(row),
      row.key,
    ]);
    if (rows.length > 0)
      await print(table(['STAGE', 'STEP', 'ID', 'STATE', '>AGE', 'PROGRESS', 'KEY'], cells));
    const cut = found > flags.limit && !flags.all;
    console.error(
      cut ? `Showed the first ${count(flags.limit)}. ${FOR_MORE}.` : `${plural(found, 'group')}.`,
    );
  });
}

const stateOf = ({ state, supplementary }: GroupRow): string => state + (supplementary ? ' supplement' : '');

function progressOf({ kind, parts, failed, dropped, size, missing, next, supplementary }: GroupRow): string {
  const whole =
    size === undefined || supplementary
      ? plural(parts, kind === 'batch' ? 'part' : 'message')
      : `${count(parts)} of ${count(size)}`;
  const others = Object.entries({ failed, dropped, missing }).flatMap(([what, number]) =>
    number ? `${count(number)} ${what}` : [],
  );
  return [whole, ...others, ...(next === undefined ? [] : [`waits for ${next}`])].join(', ');
}

const show: Task = async ({ row, contents }, { json }) => {
  if (json) {
    await print(toJsonLine({ ...row, ...contents }));
    return;
  }
  const { firstMissing, firstFailed, firstBodies, failure } = contents;
  const section = (title: string, lines: string[], total: number): string[] =>
    lines.length === 0
      ? []
      : [
          '',
          `${title}${total > lines.length ? ` (the first ${count(lines.length)} of ${count(total)})` : ''}:`,
          ...lines.map((line) => `  ${line}`),
        ];
  const missing =
    firstMissing.length > 0
      ? [
          `Missing:  index ${firstMissing.join(', ')}${(row.missing ?? 0) > firstMissing.length ? ', ...' : ''}`,
        ]
      : [];
  const facts = [
    `Group:    ${row.id}, of '${row.step}' in ${row.stage}`,
    `Key:      ${row.key}`,
    `State:    ${stateOf(row)}, ${roughDuration(row.age)} old`,
    `Progress: ${progressOf(row)}`,
    ...missing,
    ...(failure ? [`Error:    ${failure.error}, at '${failure.step}'`] : []),
    ...section(
      'Failed',
      firstFailed.map(({ index, id, error }) => `index ${index}  ${id}  ${error}`),
      row.failed,
    ),
    ...section('Bodies', firstBodies.map(toDisplay), row.parts),
  ];
  await print(facts.map(printable).join('\n'));
};

const complete: Task = async (group) => {
  await group.complete();
  const { id, stage, kind } = group.row;
  await print(
    printable(
      kind === 'sequence' ? `The sequence ${id} has skipped its gap` : `Ended ${id}. '${stage}' will emit it`,
    ),
  );
};

const drop: Task = async (group, _, command) => {
  const { row } = group;
  group.droppableState();
  await confirm(
    command,
    `Delete the group ${row.id} of ${row.stage} (${row.key}: ${progressOf(row)}) for good?`,
  );
  await group.drop();
  await print(printable(`Dropped ${row.id}`));
};
