import { z } from 'zod';
import { ignore, Unavailable } from '../../shared/core/errors.ts';
import { describeIssues } from '../../shared/core/schema.ts';
import { Settings } from '../../shared/core/settings.ts';
import { count } from '../../shared/core/values.ts';
import { Refusal } from '../../shared/endpoints/http/server/outgoing.ts';
import { allRoutes } from '../../shared/fleet/fleet.ts';
import type { FleetAccess } from '../../shared/operations/access.ts';
import { browsableIn, openBrowsable } from '../../shared/operations/browsable.ts';
import { Look, testOf } from '../../shared/operations/browse.ts';
import { Census } from '../../shared/operations/census.ts';
import { DeadLetters } from '../../shared/operations/dead/index.ts';
import { groupByError } from '../../shared/operations/dead/letters.ts';
import { Group, listGroups, shelvesOf } from '../../shared/operations/groups.ts';
import { layOut } from '../../shared/operations/topology/layout.ts';
import { topologyOf } from '../../shared/operations/topology/uses.ts';
import type { GroupRow } from '../../shared/operations/views.ts';
import { toDisplay } from '../support/output.ts';
import { clip } from '../support/table.ts';
import { viewOf } from './message-view.ts';
import { sizeOf } from './node-sizes.ts';
import type { Calls, Input, MessageView, Output } from './protocol.ts';

const [MOST_MESSAGES, MOST_LETTERS, MOST_GROUPS, MOST_RECORDS] = [500, 50, 200, 20];
const FRESH_FOR = 900;
const nothing = z.object({});
const chosen = z.strictObject({ stage: z.string(), errorKey: z.string() });
const groupName = z.strictObject({ stage: z.string(), step: z.string(), id: z.string() });

const INPUTS: { [Name in keyof Calls]: z.ZodType<Input<Name>> } = {
  fleet: nothing,
  census: nothing,
  browse: z.strictObject({
    queue: z.string(),
    where: z.string().max(2000).optional(),
    limit: z.int().min(1).max(MOST_MESSAGES),
  }),
  errors: nothing,
  letters: chosen,
  repair: chosen.extend({
    action: z.enum(['replay', 'drop']),
    count: z.int().min(1),
    digest: z.int(),
    mark: z.int().optional(),
    body: z.string().optional(),
    rate: z.number().positive().optional(),
  }),
  groups: nothing,
  group: groupName,
  endGroup: groupName.extend({ action: z.enum(['complete', 'drop']) }),
};

const WRITES: readonly string[] = ['repair', 'endGroup'] satisfies (keyof Calls)[];
/** Two that held one queue's messages at once would each see only some, and could change their order. */
const HOLD_MESSAGES: readonly string[] = ['browse', 'errors', 'letters', 'repair'] satisfies (keyof Calls)[];

type Handlers = { [Name in keyof Calls]: (input: Input<Name>, gone: AbortSignal) => Promise<Output<Name>> };

/** The page's calls, made with the operations that the CLI uses. A visitor reaches only what the fleet names. */
export class ConsoleCalls {
  private readonly census: Census;
  private counted: { result: Promise<Output<'census'>>; staleAt: number } | undefined;
  private lastLook: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly access: FleetAccess,
    private readonly writable: boolean,
  ) {
    this.census = new Census(access);
  }

  /** `gone` aborts when the visitor no longer waits. */
  async answer(name: string, given: unknown, gone: AbortSignal): Promise<unknown> {
    if (!Object.hasOwn(INPUTS, name)) throw new Refusal(404, 'There is no such call');
    if (WRITES.includes(name) && !this.writable)
      throw new Refusal(403, 'The console is read-only. Start it with --allow-writes');
    const { data, error } = INPUTS[name as keyof Calls].safeParse(given);
    if (error) throw new Refusal(400, describeIssues(error.issues));
    const run = async (): Promise<unknown> => {
      gone.throwIfAborted();
      if (name !== 'fleet' && name !== 'census' && !this.access.connections.connected)
        throw new Unavailable('The broker or Redis cannot be reached');
      return this.handlers[name as keyof Calls](data as never, gone);
    };
    return HOLD_MESSAGES.includes(name) ? (this.lastLook = this.lastLook.catch(ignore).then(run)) : run();
  }

  private readonly handlers: Handlers = {
    fleet: async () => {
      const { graph } = this.access;
      const readsNoQueue = (stage: string): boolean => !graph.queueReadBy(this.routeNamed(stage));
      const drawing = await layOut(topologyOf(graph), (node) =>
        sizeOf(node, node.kind === 'stage' && readsNoQueue(node.label)),
      );
      return {
        name: graph.fleet.name,
        broker: graph.brokerKind,
        writable: this.writable,
        drawing,
        queues: browsableIn(graph),
      };
    },

    // However many pages are open, the broker is asked for one.
    census: () => {
      if (this.counted && Date.now() < this.counted.staleAt) return this.counted.result;
      const result = this.census.take().then((figures) => {
        this.counted = { result, staleAt: Date.now() + Math.max(FRESH_FOR, this.census.rest) };
        return { ...figures, at: Date.now() };
      });
      this.counted = { result, staleAt: Infinity };
      return result;
    },

    browse: async ({ queue, where, limit }, gone) => {
      if (!browsableIn(this.access.graph).includes(queue))
        throw new Refusal(404, 'The fleet has no such queue');
      // One pattern can keep a process busy for hours, and this one serves every visitor.
      if (/regex/i.test(where ?? ''))
        throw new Refusal(400, 'The console takes no regex. drover browse --where does');
      // With no settings, or an expression could test their values.
      const test = where?.trim()
        ? testOf(where, new Settings({ fleet: 'console', howToSet: 'The console fills none' }))
        : undefined;
      const look = new Look(await openBrowsable(queue, this.access), { limit, test });
      const messages: MessageView[] = [];
      for await (const message of look) if (messages.push(viewOf(message)) && gone.aborted) break;
      return {
        messages,
        notes: look.report(
          limit < MOST_MESSAGES ? 'Raise the limit for more' : 'drover browse --all shows more',
        ),
      };
    },

    errors: async () => {
      const dead = await DeadLetters.open(undefined, this.access);
      const { groups, others } = await groupByError(dead.letters());
      return {
        groups,
        notes: [...(others > 0 ? [`${count(others)} more have other errors`] : []), ...dead.remarks.notes],
      };
    },

    letters: async ({ stage, errorKey }) => {
      const dead = await DeadLetters.open(this.routeNamed(stage).name, this.access);
      const messages: MessageView[] = [];
      for await (const letter of dead.letters({ errorKey }))
        if (messages.push({ ...viewOf(letter), mark: letter.mark }) === MOST_LETTERS) break;
      return {
        messages,
        notes: messages.length === MOST_LETTERS ? [`These are the first ${MOST_LETTERS}.`] : [],
      };
    },

    repair: async ({ stage, errorKey, mark, action, count: most, digest, body, rate }, gone) => {
      const dead = await DeadLetters.open(this.routeNamed(stage).name, this.access);
      const choice = await dead.choose(
        { errorKey, mark },
        {
          action,
          rate,
          most,
          body: body === undefined ? undefined : { body: Buffer.from(body) },
        },
      );
      const [obstacle] = choice.obstacles.keys();
      if (choice.count !== most || choice.digest !== digest)
        throw new Refusal(
          409,
          `${obstacle ?? 'These are no longer the letters that were listed'}. Nothing was changed`,
        );
      await choice.carryOut(gone);
      return { chosen: choice.count, done: choice.done };
    },

    groups: async () => {
      const groups: GroupRow[] = [];
      for await (const row of listGroups(await shelvesOf(allRoutes(this.access.graph.fleet), this.access)))
        if (groups.push(row) > MOST_GROUPS) break;
      return { groups: groups.slice(0, MOST_GROUPS), more: groups.length > MOST_GROUPS };
    },

    group: async (name) => {
      const { firstMissing, firstFailed, firstBodies, failure } = (await this.groupNamed(name)).contents;
      const bodies = firstBodies.map((body) => clip(toDisplay(body), 500));
      return { missing: firstMissing, failed: firstFailed, bodies, error: failure?.error };
    },

    endGroup: async ({ action, ...name }) => {
      await (await this.groupNamed(name))[action]();
      return {};
    },
  };

  private routeNamed(stage: string) {
    const route = allRoutes(this.access.graph.fleet).find(({ name }) => name === stage);
    if (!route) throw new Refusal(404, 'The fleet has no such stage');
    return route;
  }

  private async groupNamed({ stage, step, id }: Input<'group'>): Promise<Group> {
    const shelves = await shelvesOf([this.routeNamed(stage)], this.access);
    return Group.find(
      shelves.filter((shelf) => shelf.step.id === step),
      id,
      MOST_RECORDS,
    );
  }
}
