import type { Flow, QueueFigures } from '../brokers/broker.ts';
import { systemClock, within } from '../core/clock.ts';
import { ignore, messageOf, Unavailable } from '../core/errors.ts';
import type { RouteDefinition } from '../core/steps.ts';
import { suspectQueueOf } from '../endpoints/queue/names.ts';
import { groupStepsOf, outboxOf } from '../fleet/inventory.ts';
import { type FleetAccess, labelOf } from './access.ts';
import { type Queue, type Subject, subjectsOf } from './census-subjects.ts';
import type { CensusResult, CensusRow, Figure } from './views.ts';

const PATIENCE = 15_000;
const LONGEST_REST = 10_000;

type Measured = Partial<QueueFigures>;

/** Unknown if any part is, and absent if there is no part. */
function sum(parts: readonly (number | undefined)[]): Figure {
  if (parts.length === 0) return undefined;
  return parts.includes(undefined) ? null : parts.reduce((total: number, part = 0) => total + part, 0);
}

/** Counts what waits, runs and has failed. Where a broker gives only totals, rates come from two counts in a row. */
export class Census {
  /** A second count would show rates that this one could not. */
  lacksBaseline = false;
  /** How long to wait before the next count, so that counting takes a fifth of the time at most. */
  rest = 0;
  private readonly subjects: Subject[];
  private readonly before = new Map<Subject, { at: number; totals: Flow }>();
  private caveats = new Set<string>();
  private fault: string | undefined;

  /** With no queues given: every stage, and the queues that no stage reads. */
  constructor(
    private readonly access: FleetAccess,
    queues?: readonly Queue[],
  ) {
    this.subjects = subjectsOf(access.graph, queues);
  }

  async take(): Promise<CensusResult> {
    [this.caveats, this.fault, this.lacksBaseline] = [new Set(), undefined, false];
    const began = performance.now();
    const rows = await Promise.all(this.subjects.map((subject) => this.rowOf(subject)));
    this.rest = Math.min(4 * (performance.now() - began), LONGEST_REST);
    return { rows, caveats: [...this.caveats], fault: this.fault };
  }

  private async rowOf(subject: Subject): Promise<CensusRow> {
    const { route, main, retryDelays } = subject;
    const { graph } = this.access;
    const measureAll = (places: readonly Queue[], delays: readonly number[] = []) =>
      Promise.all(places.map((place) => this.measure(place, delays)));
    const [working, suspects, dead, parked] = await Promise.all([
      measureAll(subject.working, retryDelays),
      measureAll(
        route
          ? subject.working.map((place) => ({ ...place, destination: suspectQueueOf(place.destination) }))
          : [],
      ),
      measureAll(subject.dead),
      route ? this.parkedIn(route) : [],
    ]);
    const rates = main && this.ratesOf(subject, working[0] ?? {});
    if (main && working[0]?.absent) this.caveats.add(`There is no queue '${main.destination.name}' yet`);
    const held = dead.some(({ consumers }) => consumers);
    if (held) this.caveats.add('A consumer, a browse or a replay may be holding dead letters');
    const cutShort = (all: Measured[]) => all.some(({ atLeast }) => atLeast);
    return {
      stage: route?.name,
      queue: main && labelOf(main, graph),
      node: graph.identityOf(main),
      ready: sum([...working, ...suspects].map(({ ready }) => ready)),
      inFlight: sum(working.map(({ inFlight }) => inFlight)),
      retrying: route
        ? sum(working.map(({ retrying }) => retrying))
        : subject.dead.length > 0
          ? null
          : undefined,
      dead: sum([...dead.map(({ ready }) => ready), ...parked]),
      consumers: sum(working.slice(0, 1).map(({ consumers }) => consumers)),
      rateIn: main && (rates?.in ?? null),
      rateOut: main && (rates?.out ?? null),
      atLeast: [
        ...(cutShort(working) ? ['ready' as const] : []),
        ...(held || cutShort(dead) ? ['dead' as const] : []),
      ],
    };
  }

  private ratesOf(subject: Subject, { rates, totals }: Measured): Flow | undefined {
    if (!totals) return rates;
    const [now, before] = [performance.now(), this.before.get(subject)];
    this.before.set(subject, { at: now, totals });
    this.lacksBaseline ||= !before;
    const perSecond = (way: keyof Flow, since: NonNullable<typeof before>): number =>
      Math.round((Math.max(0, totals[way] - since.totals[way]) / (now - since.at)) * 10_000) / 10;
    return before && { in: perSecond('in', before), out: perSecond('out', before) };
  }

  private async measure(
    { broker: name, destination }: Queue,
    retryDelays: readonly number[],
  ): Promise<Measured> {
    const figures = await this.orUnknown('The broker', this.access.connections.broker(name), (broker) =>
      broker.measure(destination, retryDelays),
    );
    if (figures?.caveat) this.caveats.add(figures.caveat);
    return figures ?? {};
  }

  private parkedIn(route: RouteDefinition): Promise<(number | undefined)[]> {
    const { sharesState, store } = this.access.connections;
    return Promise.all(
      groupStepsOf(route).map(async (step) => {
        if (!sharesState) return void this.caveats.add('Parked groups are in Redis: set REDIS_URL');
        return (await this.orUnknown('Redis', store(), (state) => outboxOf(state, route.name, step).count()))
          ?.parked;
      }),
    );
  }

  /** It does not wait out an outage, since old figures would pass for new ones meanwhile. */
  private async orUnknown<Server extends { readonly connected: boolean }, T>(
    what: string,
    connecting: Promise<Server>,
    read: (server: Server) => Promise<T>,
  ): Promise<T | undefined> {
    try {
      const server = await connecting;
      if (!server.connected) throw new Unavailable(`${what} cannot be reached`);
      const reading = read(server);
      reading.catch(ignore);
      if (!(await within(systemClock, PATIENCE, reading))) throw new Unavailable(`${what} does not answer`);
      return await reading;
    } catch (error) {
      this.caveats.add((this.fault = messageOf(error)));
      return undefined;
    }
  }
}
