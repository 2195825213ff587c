import type { Command } from 'commander';
import { isTopic } from '../shared/brokers/broker.ts';
import { sleepUnless, systemClock } from '../shared/core/clock.ts';
import { ConfigError, ignore } from '../shared/core/errors.ts';
import { count, printable } from '../shared/core/values.ts';
import { hintsForQueue } from '../shared/operations/browsable.ts';
import { Census } from '../shared/operations/census.ts';
import { placeNamed } from '../shared/operations/queues.ts';
import type { CensusResult, CensusRow, Figure } from '../shared/operations/views.ts';
import { duration, type GlobalFlags } from './support/flags.ts';
import { note, print, toJsonLine } from './support/output.ts';
import { withFleet } from './support/project.ts';
import { stopSignal } from './support/signals.ts';
import { table } from './support/table.ts';

interface QueuesFlags extends GlobalFlags {
  readonly watch?: boolean;
  readonly every?: number;
  readonly json?: boolean;
}

/** Between the two counts that give a rate. */
const SHORTEST_GAP = 1000;
const HEADINGS = [
  'STAGE',
  'QUEUE',
  '>READY',
  '>IN FLIGHT',
  '>RETRYING',
  '>DEAD',
  '>CONSUMERS',
  '>IN/S',
  '>OUT/S',
];

export function queuesCommand(program: Command): void {
  program
    .command('queues')
    .description('show what waits, runs, is retried and is dead in each stage')
    .argument('[queues...]', 'only these queues, which need no fleet file')
    .option('--watch', 'keep showing it until Ctrl-C')
    .option('--every <duration>', 'with --watch: how often (default: 2s)', duration)
    .option('--json', 'print one object per row, with null for what the broker cannot tell')
    .action(queues);
}

async function queues(names: string[], _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<QueuesFlags>();
  await withFleet(flags, { fleetIsOptional: names.length > 0 }, async (access) => {
    note(names.flatMap((name) => hintsForQueue(name, access.graph)));
    const places = names.map((name) => {
      const { broker, destination } = placeNamed(name, access.graph);
      if (isTopic(destination))
        throw new ConfigError(`'${name}' is a topic, and holds no messages. Name a queue`);
      return { broker, destination };
    });
    // With no broker there is nothing to show. Later, an outage shows as unknown figures.
    await access.connections.broker(places[0]?.broker);
    const census = new Census(access, names.length > 0 ? places : undefined);
    const stop = stopSignal();
    const pause = (time: number) =>
      sleepUnless(systemClock, Math.max(time, SHORTEST_GAP), stop).catch(ignore);

    let result = await census.take();
    if (census.lacksBaseline) result = await pause(0).then(() => census.take());
    const noted = new Set<string>();
    while ((await show(result, flags, noted)) && flags.watch) {
      await pause(Math.max(flags.every ?? 2000, census.rest));
      if (stop.aborted) return;
      result = await census.take();
    }
  });
}

async function show(
  { rows, caveats }: CensusResult,
  { json, watch }: QueuesFlags,
  noted: Set<string>,
): Promise<boolean> {
  const at = new Date().toISOString();
  if (watch && !json && process.stdout.isTTY) {
    const notes = caveats.map((caveat) => `Note: ${printable(caveat)}.`);
    return print([`\x1b[H\x1b[J${at}`, table(HEADINGS, rows.map(cellsOf)), '', ...notes].join('\n'));
  }
  const lines = json
    ? rows.map((row) => toJsonLine({ ...(watch && { at }), ...row, node: undefined }))
    : [...(watch ? [`\n${at}`] : []), table(HEADINGS, rows.map(cellsOf))];
  const read = await print(lines.join('\n'));
  note(caveats.filter((caveat) => noted.size < noted.add(caveat).size));
  return read;
}

function cellsOf(row: CensusRow): string[] {
  const cell = (figure: Figure, atLeast = false): string =>
    figure === undefined
      ? '-'
      : figure === null
        ? 'unknown'
        : `${count(Math.round(figure * 10) / 10)}${atLeast ? '+' : ''}`;
  return [
    row.stage ?? '-',
    row.queue ?? '-',
    cell(row.ready, row.atLeast.includes('ready')),
    cell(row.inFlight),
    cell(row.retrying),
    cell(row.dead, row.atLeast.includes('dead')),
    ...[row.consumers, row.rateIn, row.rateOut].map((figure) => cell(figure)),
  ];
}
