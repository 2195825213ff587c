import { type Command, Option } from 'commander';
import { DroverError } from '../shared/core/errors.ts';
import { count, plural, printable } from '../shared/core/values.ts';
import { FleetGraph } from '../shared/fleet/graph.ts';
import { unlessMisconfigured } from '../shared/fleet/local-routes.ts';
import { impliedBroker } from '../shared/fleet/servers.ts';
import { asyncApiOf } from '../shared/operations/topology/asyncapi.ts';
import { checkTopology } from '../shared/operations/topology/check.ts';
import { asMermaid, asSvg, asText } from '../shared/operations/topology/diagrams.ts';
import { type Change, planTopology } from '../shared/operations/topology/plan.ts';
import { topologyOf } from '../shared/operations/topology/uses.ts';
import type { GlobalFlags } from './support/flags.ts';
import { note, print, toJsonLine } from './support/output.ts';
import { readFleet, withFleet } from './support/project.ts';
import { table } from './support/table.ts';

const DIAGRAMS = { text: asText, mermaid: asMermaid, svg: asSvg, json: toJsonLine };

interface TopologyFlags extends GlobalFlags {
  readonly json?: boolean;
  readonly format: keyof typeof DIAGRAMS;
  readonly apiVersion: string;
}

export function topologyCommand(program: Command): void {
  const topology = program.command('topology').description("check, draw and declare the fleet's queues");
  const verb = (
    name: string,
    description: string,
    task: (flags: TopologyFlags) => Promise<unknown>,
  ): Command =>
    topology
      .command(name)
      .description(description)
      .action(async (_: unknown, command: Command) => {
        await task(command.optsWithGlobals<TopologyFlags>());
      });
  const perLine = (what: string): Option => new Option('--json', `print one object per ${what}`);

  verb(
    'check',
    'find loose queues, contracts that disagree, broken batches and request cycles',
    check,
  ).addOption(perLine('problem'));
  verb('plan', 'compare the code with the live broker', (flags) => plan(flags, false)).addOption(
    perLine('queue'),
  );
  verb('apply', 'make what the broker lacks; it never changes or deletes', (flags) =>
    plan(flags, true),
  ).addOption(perLine('queue'));
  verb('graph', 'draw the stages and queues', async (flags) =>
    print(await DIAGRAMS[flags.json ? 'json' : flags.format](topologyOf(await graphOf(flags)))),
  )
    .addOption(
      new Option('--format <name>', 'the kind of drawing').choices(Object.keys(DIAGRAMS)).default('text'),
    )
    .addOption(new Option('--json', 'the same as --format json').conflicts('format'));
  verb('asyncapi', 'describe the queues and their contracts in AsyncAPI 3', asyncApi)
    .option('--api-version <version>', "the document's info.version", '1.0.0')
    .option('--json', 'print JSON, not YAML');
}

/** The code alone, with no server. The broker's kind only tells whether an endpoint that names one means the fleet's. */
async function graphOf(flags: GlobalFlags): Promise<FleetGraph> {
  const { env } = process;
  const { fleet, settings } = await readFleet(flags, { env });
  return new FleetGraph(
    fleet,
    settings,
    flags.broker ?? unlessMisconfigured(() => impliedBroker(env)) ?? 'broker',
  );
}

async function check(flags: TopologyFlags): Promise<void> {
  const graph = await graphOf(flags);
  const problems = await checkTopology(graph);
  for (const problem of problems)
    await print(flags.json ? toJsonLine(problem) : `- ${printable(problem.message)}`);
  const { name, routes } = graph.fleet;
  if (problems.length > 0)
    throw new DroverError('DROVER_TOPOLOGY', `The fleet '${name}' has ${plural(problems.length, 'problem')}`);
  console.error(`No problem in the ${plural(routes.length, 'stage')} of '${name}'.`);
}

function plan(flags: TopologyFlags, apply: boolean): Promise<void> {
  return withFleet(flags, {}, async (access) => {
    const changes = await planTopology(access, { apply });
    const total = (wanted: Change['action']): number =>
      changes.filter(({ action }) => action === wanted).length;
    const rows = changes.map(({ action, broker, kind, name, reason = '' }) => [
      action,
      broker,
      kind,
      name,
      reason,
    ]);
    if (changes.length > 0)
      await print(
        flags.json
          ? changes.map(toJsonLine).join('\n')
          : table(['ACTION', 'BROKER', 'KIND', 'NAME', 'NOTE'], rows),
      );
    note([
      ...(total('unknown') > 0
        ? ['ActiveMQ cannot tell which queues exist. It makes each at its first use']
        : []),
      ...(total('differs') > 0
        ? ['A queue that differs is used as it is. To change it, empty it and delete it']
        : []),
    ]);
    if (total('lacking') > 0)
      throw new DroverError(
        'DROVER_TOPOLOGY',
        'An exchange is lacking, which Drover does not make. Nothing was changed',
      );
    console.error(
      `${count(total('create'))} ${apply ? 'created' : 'to create'}, ${count(total('keep') + total('differs'))} in place.`,
    );
  });
}

async function asyncApi(flags: TopologyFlags): Promise<void> {
  const document = await asyncApiOf(await graphOf(flags), flags.apiVersion);
  const { stringify } = await import('yaml');
  await print(
    flags.json
      ? toJsonLine(document)
      : stringify(document, { aliasDuplicateObjects: false, lineWidth: 0 }).trimEnd(),
  );
}
