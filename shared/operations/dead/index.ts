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
import type { FleetAccess } from '../access.ts';
import { shelvesOf } from '../groups.ts';
import { placeNamed } from '../queues.ts';
import { Choice, noSuchLetters, type Repair } from './choice.ts';
import { GroupKeeper } from './group-keeper.ts';
import type { Keeper } from './keeper.ts';
import { chooserOf, type DeadLetter, type Selection } from './letters.ts';
import { QueueKeeper } from './queue-keeper.ts';

const DEAD = /\.dead$/;

/** All that a stage has given up: the messages in its dead-letter queues, and its parked groups. */
export class DeadLetters {
  private constructor(
    private readonly keepers: readonly Keeper[],
    /** What may have been left out, and where else to look. */
    readonly notes: Set<string>,
  ) {}

  /** `name` is a stage's, or that of a queue which ends in `.dead`. With none, it is the whole fleet. */
  static async open(name: string | undefined, access: FleetAccess, force?: boolean): Promise<DeadLetters> {
    const { graph, connections } = access;
    const all = allRoutes(graph.fleet);
    const routes = all.filter((route) => (name ?? route.name) === route.name);
    const ofStage = name !== undefined && routes.length > 0;
    const queues =
      name === undefined || ofStage
        ? routes.flatMap((route) => queuesOf(route, graph))
        : queuesBehind(name, graph);

    const byDeadQueue = new Map<string | undefined, ContractedQueue[]>();
    for (const each of queues)
      entryOf(byDeadQueue, graph.identityOf({ broker: each.broker, destination: each.dead }), () => []).push(
        each,
      );
    const keepers: Keeper[] = [];
    for (const sharing of byDeadQueue.values()) {
      const { broker, dead } = sharing[0] as ContractedQueue;
      const origins = sharing.map(async ({ queue, format }) => ({
        queue,
        codec: format && (await openCodec(format, graph.settings)),
      }));
      const others = all.flatMap((route) => (route.name === name ? [] : route.name));
      keepers.push(
        new QueueKeeper({
          broker: await connections.broker(broker),
          dead,
          origins: await Promise.all(origins),
          force,
          ...(ofStage && { stage: { name, others } }),
        }),
      );
    }

    const notes = new Set(routes.flatMap((route) => failedFilesOf(route, graph)));
    if (connections.sharesState)
      keepers.push(...(await shelvesOf(routes, access)).map((shelf) => new GroupKeeper(shelf)));
    else if (routes.flatMap(groupStepsOf).length > 0)
      notes.add('Parked groups are in Redis, and are left out: set REDIS_URL');
    return new DeadLetters(keepers, notes);
  }

  /** It changes nothing. Once it has ended, it throws if an id that was asked for is not there. */
  async *letters(selection: Selection = {}): AsyncGenerator<DeadLetter> {
    const chosen = chooserOf(selection);
    const unfound = new Set<string | undefined>(selection.ids);
    for (const keeper of this.keepers) {
      const hidden = await keeper.blind?.count();
      if (hidden)
        this.notes.add(`${plural(hidden, 'dead letter')} cannot be shown: ${keeper.blind?.reason ?? ''}`);
      for await (const letter of keeper.blind ? [] : keeper.letters(this.note)) {
        unfound.delete(letter.id);
        if (chosen(letter)) yield letter;
      }
    }
    if (unfound.size > 0) throw noSuchLetters([...unfound]);
  }

  /** It changes nothing. `show` is given each letter that the repair would touch. */
  async choose(
    selection: Selection,
    repair: Repair,
    show?: (letter: DeadLetter) => unknown,
  ): Promise<Choice> {
    const choice = new Choice(selection, repair);
    for await (const letter of choice.find(this.keepers, this.note)) await show?.(letter);
    for (const [why, letters] of choice.obstacles)
      this.note(`${plural(letters, 'dead letter')} must stay. ${why}`);
    return choice;
  }

  private readonly note = (text: string): void => {
    this.notes.add(text);
  };
}

type ContractedQueue = Omit<WorkQueue, 'role'> & { readonly format?: Format | undefined };

function queuesOf(route: RouteDefinition, graph: FleetGraph): ContractedQueue[] {
  return workQueuesOf(route, graph).map((each) => ({
    ...each,
    format: graph.describe({ broker: each.broker, destination: each.queue })?.endpoint.format,
  }));
}

/** The queues whose failures a dead-letter queue keeps: those that the fleet knows, or else the one of its name. */
function queuesBehind(name: string, graph: FleetGraph): ContractedQueue[] {
  const { fleet } = graph;
  const { broker, destination: dead } = placeNamed(name, graph);
  if (isTopic(dead) || !DEAD.test(dead.name)) {
    const stages = allRoutes(fleet).map((route) => route.name);
    const advice =
      stages.length > 0 ? suggest(name, stages) : "With no fleet file, name a queue, as in 'orders.dead'";
    throw new ConfigError(`There is no stage '${name}'. ${advice}`);
  }
  const identity = graph.identityOf({ broker, destination: dead });
  const known = allRoutes(fleet)
    .flatMap((route) => queuesOf(route, graph))
    .filter((each) => graph.identityOf({ broker: each.broker, destination: each.dead }) === identity);
  return known.length > 0
    ? known
    : [{ broker, dead, queue: { name: dead.name.replace(DEAD, ''), type: 'quorum' } }];
}

function failedFilesOf(route: RouteDefinition, { settings, fleet }: FleetGraph): string[] {
  if (!/^file:/i.test(route.from.uri)) return [];
  const [folder, , failed] =
    unlessMisconfigured(() =>
      borrowsQueue(route, settings, fleet) ? [] : foldersOf(route.from, settings, fleet, true),
    ) ?? [];
  if (folder === undefined || failed === undefined) return [];
  const path = resolve(failed) === failed ? failed : join(folder, failed);
  return [
    `Files that '${route.name}' gave up are in ${path}, each with its reason. Move one back to try it again`,
  ];
}
