import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { isTopic } from '../../brokers/broker.ts';
import { ConfigError } from '../../core/errors.ts';
import { type Format, openCodec } from '../../core/format.ts';
import { suggest } from '../../core/options.ts';
import type { RouteDefinition } from '../../core/steps.ts';
import { entryOf, plural } from '../../core/values.ts';
import { borrowsQueue, foldersOf } from '../../endpoints/schemes.ts';
import { allRoutes } from '../../fleet/fleet.ts';
import type { FleetGraph } from '../../fleet/graph.ts';
import { groupStepsOf, type WorkQueue, workQueuesOf } from '../../fleet/inventory.ts';
import { unlessMisconfigured } from '../../fleet/local-routes.ts';
import { type FleetAccess, labelOf } from '../access.ts';
import { shelvesOf } from '../groups.ts';
import { placeNamed } from '../queues.ts';
import { Choice, type Repair } from './choice.ts';
import { GroupKeeper } from './group-keeper.ts';
import { type Keeper, Remarks } from './keeper.ts';
import { choosesAll, type DeadLetter, selected, type Selection } from './letters.ts';
import { QueueKeeper } from './queue-keeper.ts';

const DEAD = /\.dead$/;

/** All that a stage has given up: the messages in its dead-letter queues, and its parked groups. */
export class DeadLetters {
  private constructor(
    private readonly keepers: readonly Keeper[],
    /** What may have been left out, and where else to look. */
    readonly remarks: Remarks,
  ) {}

  /** `name` is a stage's, or that of a queue which ends in `.dead`. With none, it is the whole fleet. */
  static async open(name: string | undefined, access: FleetAccess, force?: boolean): Promise<DeadLetters> {
    const { graph, connections } = access;
    const routes = allRoutes(graph.fleet).filter((route) => (name ?? route.name) === route.name);
    const stage = routes.length > 0 ? name : undefined;
    const all = byDeadQueue(graph);
    const wanted =
      name === stage
        ? [...all.values()].filter((queues) => queues.some(({ owner }) => (stage ?? owner) === owner))
        : [queuesBehind(name ?? '', all, graph)];

    const keepers: Keeper[] = [];
    for (const queues of wanted) {
      const { broker, dead } = queues[0] as OwnedQueue;
      const origins = queues.map(async ({ queue, format }) => ({
        queue,
        codec: format && (await openCodec(format, graph.settings)),
      }));
      keepers.push(
        new QueueKeeper({
          broker: await connections.broker(broker),
          dead,
          label: labelOf({ broker, destination: dead }, graph),
          owners: [...new Set(queues.flatMap(({ owner }) => owner ?? []))],
          origins: await Promise.all(origins),
          stage,
          force,
        }),
      );
    }

    const remarks = new Remarks();
    for (const note of routes.flatMap((route) => failedFilesOf(route, graph))) remarks.notes.add(note);
    if (connections.sharesState)
      keepers.push(...(await shelvesOf(routes, access)).map((shelf) => new GroupKeeper(shelf)));
    else if (routes.flatMap(groupStepsOf).length > 0)
      remarks.notes.add('Parked groups are in Redis, and are left out: set REDIS_URL');
    return new DeadLetters(keepers, remarks);
  }

  /** It changes nothing. Once it has ended, it throws if an id or an error that was asked for is not there. */
  letters(selection: Selection = {}): AsyncGenerator<DeadLetter> {
    return selected(
      this.walk(async ({ blind }) => {
        const hidden = await blind?.count();
        if (hidden)
          this.remarks.fellShort(`${plural(hidden, 'dead letter')} cannot be shown: ${blind?.reason ?? ''}`);
      }),
      selection,
    );
  }

  /** It changes nothing. `show` is given each letter that the repair would touch. */
  async choose(
    selection: Selection,
    repair: Repair,
    show?: (letter: DeadLetter) => unknown,
  ): Promise<Choice> {
    const choice = new Choice(repair);
    let current: Keeper | undefined;
    const letters = this.walk(async (keeper) => {
      const { blind } = (current = keeper);
      if (!blind) return;
      if (!choosesAll(selection) || blind.shared || (repair.body ?? repair.most))
        throw new ConfigError(
          `Dead letters cannot be chosen here, only taken all together, as from QUEUE.dead: ${blind.reason}`,
        );
      choice.addUnseen(await blind.count(), keeper);
    });
    for await (const letter of selected(letters, selection))
      if (choice.add(letter, current as Keeper)) await show?.(letter);
    for (const [why, staying] of choice.obstacles)
      this.remarks.fellShort(`${plural(staying, 'dead letter')} must stay. ${why}`);
    return choice;
  }

  private async *walk(enter: (keeper: Keeper) => Promise<void>): AsyncGenerator<DeadLetter> {
    for (const keeper of this.keepers) {
      await enter(keeper);
      if (!keeper.blind) yield* keeper.letters(this.remarks);
    }
  }
}

type OwnedQueue = Omit<WorkQueue, 'role'> & { readonly owner?: string; readonly format?: Format | undefined };

/** The fleet's queues, by where their failures go. */
function byDeadQueue(graph: FleetGraph): Map<string | undefined, OwnedQueue[]> {
  const all = new Map<string | undefined, OwnedQueue[]>();
  for (const route of allRoutes(graph.fleet)) {
    for (const { broker, queue, dead } of workQueuesOf(route, graph)) {
      const format = graph.describe({ broker, destination: queue })?.endpoint.format;
      entryOf(all, graph.identityOf({ broker, destination: dead }), () => []).push({
        broker,
        queue,
        dead,
        format,
        owner: route.name,
      });
    }
  }
  return all;
}

/** The queues whose failures a dead-letter queue keeps: those that the fleet knows, or else the one of its name. */
function queuesBehind(
  name: string,
  known: Map<string | undefined, OwnedQueue[]>,
  graph: FleetGraph,
): OwnedQueue[] {
  const { fleet } = graph;
  const { broker, destination: dead } = placeNamed(name, graph);
  if (isTopic(dead) || !DEAD.test(dead.name)) {
    const stages = allRoutes(fleet).map((route) => route.name);
    const [reader] = [...known.values()].flat().filter(({ queue }) => queue.name === dead.name);
    if (reader?.owner) throw new ConfigError(`'${name}' is a queue. Name its stage, '${reader.owner}'`);
    const advice =
      stages.length > 0 ? suggest(name, stages) : "With no fleet file, name a queue, as in 'orders.dead'";
    throw new ConfigError(`There is no stage '${name}'. ${advice}`);
  }
  const queue = { name: dead.name.replace(DEAD, ''), type: 'quorum' } as const;
  return known.get(graph.identityOf({ broker, destination: dead })) ?? [{ broker, dead, queue }];
}

function failedFilesOf(route: RouteDefinition, { settings, fleet }: FleetGraph): string[] {
  if (!/^file:/i.test(route.from.uri)) return [];
  const [folder, , failed] =
    unlessMisconfigured(() =>
      borrowsQueue(route, settings, fleet) ? [] : foldersOf(route.from, settings, fleet, true),
    ) ?? [];
  if (folder === undefined || failed === undefined) return [];
  const path = resolve(failed) === failed ? failed : join(folder, failed);
  // From another machine, nothing can be told of the folder.
  if (existsSync(folder) && (!existsSync(path) || readdirSync(path).length === 0)) return [];
  return [
    `Any files that '${route.name}' gave up are in ${path}, each with its reason. Move one back to try it again`,
  ];
}
