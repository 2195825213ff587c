import { ConfigError } from '../core/errors.ts';
import { balancesRequests, type RouteDefinition, type Step, stepsOf } from '../core/steps.ts';
import { entryOf } from '../core/values.ts';
import type { BatchDuties } from '../patterns/groups/batch-reporter.ts';
import { allRoutes } from './fleet.ts';
import type { FleetGraph } from './graph.ts';

/** All that lies between a batch's split and its gather. */
export interface Way {
  /** The stages whose source queue its parts pass through. */
  readonly readers: Set<RouteDefinition>;
  /** The splits, its own and those of inner batches, and the delays, in whose queues its parts may wait. */
  readonly sideQueues: Map<Step, RouteDefinition>;
  readonly innerBatches: Set<string>;
}

/** What the message is, at one point of a route. */
interface Position {
  /** The batches that it is a part of, outermost first. */
  readonly stack: readonly string[];
  /** Batches that it must no longer reach the gather of, each with what that would do to a part. */
  readonly barred: Readonly<Record<string, string>>;
}

type Send = Step<'to' | 'forward'>;

/** The sends that may hand a part on. A load balancer makes one of its own. */
function sendsOf(step: Step): Send[] {
  if (step.kind === 'to' || step.kind === 'forward') return [step];
  if (step.kind !== 'loadBalance' || balancesRequests(step)) return [];
  return step.endpoints.map((endpoint) => ({ kind: 'to', id: step.id, endpoint }));
}

/** The blocks in which the message is still the part. The others work on a copy that is none. */
function carryingBlocks(step: Step): (readonly Step[])[] {
  if (!('branches' in step) || ['wireTap', 'splitBlock', 'idempotentBlock'].includes(step.kind)) return [];
  return step.branches.filter(({ role }) => role !== 'finally').map(({ steps }) => steps);
}

/** The message is no longer a part, and it is an error for it to reach those gathers. */
const barring = ({ stack, barred }: Position, effect: string): Position => ({
  stack: [],
  barred: { ...barred, ...Object.fromEntries(stack.map((batch) => [batch, effect])) },
});

/**
 * Follows every batch from its split to its gather. That tells which sends carry a part, and refuses a
 * fleet in which one part could arrive twice, or could vanish into a group.
 */
export class BatchPlan {
  private readonly ways = new Map<string, Way>();
  private readonly carried = new Map<RouteDefinition, Set<string>>();
  private readonly visited = new Set<string>();
  private readonly gathered = new Set<string>();
  private readonly batches: string[];

  constructor(private readonly graph: FleetGraph) {
    const routes = allRoutes(graph.fleet);
    const steps = routes.flatMap((route) => stepsOf(route).map((step) => ({ route, step })));
    const gathers = steps.flatMap(({ route, step }) => (step.kind === 'gather' ? [{ route, step }] : []));
    this.batches = gathers.map(({ step }) => step.batch);
    for (const [position, { route, step }] of gathers.entries()) {
      if (this.batches.indexOf(step.batch) !== position)
        refuse(route, step, `is a second gather of the batch '${step.batch}'`);
    }

    for (const route of routes) this.enter(route, []);

    for (const { route, step } of steps) {
      if ((step.kind !== 'split' && step.kind !== 'gather') || !step.batch || this.gathered.has(step.batch))
        continue;
      const problem =
        step.kind === 'split'
          ? 'its parts reach no gather of that name'
          : 'no split of that name leads to it';
      refuse(route, step, `has the batch '${step.batch}', but ${problem}`);
    }
  }

  dutiesOf(route: RouteDefinition): BatchDuties {
    const splits = stepsOf(route).flatMap((step) => (step.kind === 'split' ? (step.batch ?? []) : []));
    return { carries: this.carried.get(route) ?? new Set(), splits: new Set(splits) };
  }

  wayOf(batch: string): Way {
    return entryOf(this.ways, batch, () => ({
      readers: new Set(),
      sideQueues: new Map(),
      innerBatches: new Set(),
    }));
  }

  /** The batches whose gather a message can reach through these steps. */
  batchesBehind(steps: readonly Step[]): Set<string> {
    return new Set(this.batches.filter((batch) => this.leadsTo(batch, steps)));
  }

  /** A split of the same batch starts new parts, so the search does not go through one. */
  private leadsTo(batch: string, steps: readonly Step[], seen = new Set<RouteDefinition>()): boolean {
    const onward = (reader: RouteDefinition): boolean =>
      !seen.has(reader) && this.leadsTo(batch, reader.steps, seen.add(reader));
    for (const step of steps) {
      if (step.kind === 'split' && step.batch === batch) return false;
      if (step.kind === 'gather' && step.batch === batch) return true;
      if (carryingBlocks(step).some((block) => this.leadsTo(batch, block, seen))) return true;
      if (sendsOf(step).some(({ endpoint }) => this.graph.readersOf(endpoint).some(onward))) return true;
    }
    return false;
  }

  private enter(route: RouteDefinition, stack: readonly string[]): void {
    const visit = [route.name, ...stack].join();
    if (this.visited.has(visit)) return;
    this.visited.add(visit);
    for (const batch of stack) this.wayOf(batch).readers.add(route);
    const start = { stack, barred: {} };
    // A handler that takes a failure over may be given the message from any point of the route.
    const points: Position[] = [start];
    this.walk(route, route.steps, [start], points);
    for (const { steps, options } of route.handlers) {
      const { handled, continued } = options as Record<string, unknown>;
      const takesOver = [handled, continued].some((given) => given && given !== 'false');
      const parts = points.map((point) => ({ stack: point.stack, barred: {} }));
      const copies = parts.map((part) =>
        barring(part, 'only a handler that is handled or continued has the part'),
      );
      this.walk(route, steps, distinct(takesOver ? parts : copies));
    }
  }

  /** Returns every position that the message can be in after the steps. Those on the way are added to `points`. */
  private walk(
    route: RouteDefinition,
    steps: readonly Step[],
    start: Position[],
    points?: Position[],
  ): Position[] {
    return steps.reduce(
      (positions, step) => {
        const next = distinct(positions.flatMap((position) => this.pass(route, step, position)));
        points?.push(...next);
        return next;
      },
      this.noteCarried(route, start),
    );
  }

  private noteCarried(route: RouteDefinition, positions: Position[]): Position[] {
    const carried = entryOf(this.carried, route, () => new Set<string>());
    for (const { stack } of positions) for (const batch of stack) carried.add(batch);
    return positions;
  }

  private pass(route: RouteDefinition, step: Step, position: Position): Position[] {
    const { stack, barred } = position;
    const bar = (effect: string): Position[] => [barring(position, effect)];
    const sent = (): Position[] => bar(`'${step.id}' has already sent the part on, so it would arrive twice`);
    const carrying = carryingBlocks(step);
    for (const { steps } of 'branches' in step ? step.branches : []) {
      if (!carrying.includes(steps))
        this.walk(route, steps, bar(`'${step.id}' works on a copy, which is not the part`));
    }
    const through = (from: Position[]) => carrying.flatMap((block) => this.walk(route, block, from));

    switch (step.kind) {
      case 'choice':
        return [...through([position]), ...(step.branches.every(({ test }) => test) ? [position] : [])];
      case 'try':
      case 'timeout':
      case 'transaction':
      case 'retryInPlace':
      case 'circuitBreaker':
        return through([position]);
      case 'loop':
        return [position, ...through(through([position]))];
      case 'multicast':
        return carrying.reduce(
          (before, block) => {
            const carries = before.some((each) => this.leadsTo(each.stack.at(-1) ?? '', block));
            this.walk(
              route,
              block,
              carries ? before : before.map((each) => barring(each, `'${step.id}' gives that branch a copy`)),
            );
            return carries ? sent() : before;
          },
          [position],
        );
      case 'delay':
        for (const batch of stack) this.wayOf(batch).sideQueues.set(step, route);
        return [position];
      case 'stop':
        return [];
      case 'resequence':
        return bar(`'${step.id}' would absorb its parts on the way. A gather puts them in order`);
      case 'aggregate':
        return bar(
          `'${step.id}' would absorb its parts on the way. Aggregate after the gather, or on a branch`,
        );
      case 'split':
        if (!step.batch)
          return bar(
            `'${step.id}' would turn one part into many. Give that split a batch and a gather of its own`,
          );
        if (stack.includes(step.batch))
          refuse(route, step, `splits a part of '${step.batch}' into the same batch`);
        for (const batch of [...stack, step.batch]) this.wayOf(batch).sideQueues.set(step, route);
        for (const batch of stack) this.wayOf(batch).innerBatches.add(step.batch);
        return this.noteCarried(route, [{ stack: [...stack, step.batch], barred: {} }]);
      case 'gather':
        this.checkReach(route, step, new Set([step.batch]), position);
        if (stack.at(-1) === step.batch) this.gathered.add(step.batch);
        return [{ stack: stack.slice(0, -1), barred }];
      default: {
        const outcomes = sendsOf(step).flatMap((send) =>
          this.send(route, send, position) ? sent() : [position],
        );
        return outcomes.length > 0 ? outcomes : [position];
      }
    }
  }

  /** True if the send carries the part. */
  private send(route: RouteDefinition, step: Send, position: Position): boolean {
    const behind = this.batchesBehind([step]);
    this.checkReach(route, step, behind, position);
    const innermost = position.stack.at(-1);
    if (innermost === undefined || !behind.has(innermost)) return false;
    if (this.graph.subscriptionsOf(step.endpoint).length > 0)
      refuse(
        route,
        step,
        `sends parts of '${innermost}' to a topic, which may copy or drop them. Use a queue`,
      );
    for (const reader of this.graph.readersOf(step.endpoint)) {
      if (/^seda:/i.test(reader.from.uri))
        refuse(
          route,
          step,
          `sends parts of '${innermost}' through seda:, where a crash would lose them. Use a queue`,
        );
      if (!this.leadsTo(innermost, reader.steps)) {
        refuse(
          route,
          step,
          `sends parts of '${innermost}' to a queue that '${reader.name}' also reads, which would absorb some`,
        );
      }
      this.enter(reader, position.stack);
    }
    return true;
  }

  private checkReach(
    route: RouteDefinition,
    step: Step,
    reached: Set<string>,
    { stack, barred }: Position,
  ): void {
    const innermost = stack.at(-1);
    for (const batch of reached) {
      if (Object.hasOwn(barred, batch))
        refuse(route, step, `leads to the gather of '${batch}', but ${barred[batch] ?? ''}`);
      if (innermost && stack.includes(batch) && !reached.has(innermost)) {
        refuse(
          route,
          step,
          `leads to the gather of '${batch}', but the inner batch '${innermost}' has not been gathered`,
        );
      }
    }
  }
}

const distinct = (positions: Position[]): Position[] => [
  ...new Map(positions.map((position) => [JSON.stringify(position), position])).values(),
];

function refuse(route: RouteDefinition, step: Step, problem: string): never {
  throw new ConfigError(`Stage '${route.name}': Step '${step.id}' ${problem}`);
}
