import { type Flow, isTopic, type QueueFigures, type QueueSpec } from '../brokers/broker.ts';
import { messageOf } from '../core/errors.ts';
import { ASKED_WAITS } from '../core/retry-policy.ts';
import { type RouteDefinition, stepsOf, targetsOf } from '../core/steps.ts';
import { deadQueueOf, suspectQueueOf } from '../endpoints/queue/names.ts';
import { PLACE_SCHEME } from '../endpoints/queue/places.ts';
import type { Place } from '../endpoints/scheme.ts';
import { allRoutes } from '../fleet/fleet.ts';
import { groupStepsOf, outboxOf, retryDelaysOf, workQueuesOf } from '../fleet/inventory.ts';
import { type FleetAccess, labelOf } from './access.ts';
import { usesOf } from './topology/uses.ts';
import type { CensusResult, CensusRow, Figure } from './views.ts';

const LONGEST_REST = 10_000;

type Measured = Partial<QueueFigures>;

/** The queues behind one row. The first gives the consumers and, if it is `main`, the rates. */
interface Subject {
  readonly route?: RouteDefinition;
  readonly main: Place<QueueSpec> | undefined;
  readonly working: readonly Place<QueueSpec>[];
  readonly dead: readonly Place<QueueSpec>[];
  readonly retryDelays: readonly number[];
}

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

  /** With no queues given: every stage, and the queues that no stage reads. */
  constructor(
    private readonly access: FleetAccess,
    queues?: readonly Place<QueueSpec>[],
  ) {
    const { graph } = access;
    const stages = allRoutes(graph.fleet)
      .map((route) => this.subjectOf(route))
      .filter(
        ({ route, working }) =>
          working.length > 0 ||
          (route && groupStepsOf(route).length > 0) ||
          graph.fleet.routes.some((each) => each === route),
      );
    const stagesReading = (place: Place) =>
      stages.filter(({ main }) => graph.identityOf(main) === graph.identityOf(place));
    const alone = (main: Place<QueueSpec>, dead: Place<QueueSpec>[] = []): Subject => ({
      main,
      working: [main],
      dead,
      retryDelays: [],
    });
    const named = new Map(
      usesOf(graph).flatMap(({ place }) => (isQueue(place) ? [[graph.identityOf(place), place]] : [])),
    );
    this.subjects = queues
      ? queues.flatMap((place) => {
          const readers = stagesReading(place);
          return readers.length > 0
            ? readers
            : alone(place, [{ ...place, destination: deadQueueOf(place.destination.name) }]);
        })
      : [
          ...stages,
          ...[...named.values()].flatMap((place) => (stagesReading(place).length > 0 ? [] : alone(place))),
        ];
  }

  async take(): Promise<CensusResult> {
    [this.caveats, this.lacksBaseline] = [new Set(), false];
    const began = performance.now();
    const rows = await Promise.all(this.subjects.map((subject) => this.rowOf(subject)));
    this.rest = Math.min(4 * (performance.now() - began), LONGEST_REST);
    return { rows, caveats: [...this.caveats] };
  }

  private subjectOf(route: RouteDefinition): Subject {
    const { graph } = this.access;
    const own = workQueuesOf(route, graph).filter(({ role }) => role !== 'polled');
    const working = own.map(({ broker, queue }) => ({ broker, destination: queue }));
    const dead = own.slice(0, 1).map(({ broker, dead: destination }) => ({ broker, destination }));
    const mayBeAskedToWait = graph
      .withLocalRoutes([route])
      .some(
        (each) =>
          targetsOf(each).some(
            ({ uri }) => !PLACE_SCHEME.test(uri) && !/^(file|log|direct|seda):/.test(uri),
          ) || stepsOf(each).some((step) => 'uri' in step),
      );
    const retryDelays = [
      ...new Set([...retryDelaysOf(route, graph.settings), ...(mayBeAskedToWait ? ASKED_WAITS : [])]),
    ];
    return { route, main: own[0]?.role === 'source' ? working[0] : undefined, working, dead, retryDelays };
  }

  private async rowOf(subject: Subject): Promise<CensusRow> {
    const { route, main, retryDelays } = subject;
    const { graph } = this.access;
    const measureAll = (places: readonly Place<QueueSpec>[], delays: readonly number[] = []) =>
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
        ...(cutShort(dead) ? ['dead' as const] : []),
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
    { broker, destination }: Place<QueueSpec>,
    retryDelays: readonly number[],
  ): Promise<Measured> {
    const figures = await this.orUnknown(async () =>
      (await this.access.connections.broker(broker)).measure(destination, retryDelays),
    );
    if (figures?.caveat) this.caveats.add(figures.caveat);
    return figures ?? {};
  }

  private parkedIn(route: RouteDefinition): Promise<(number | undefined)[]> {
    const { store } = this.access.connections;
    return Promise.all(
      groupStepsOf(route).map((step) =>
        this.orUnknown(async () => (await outboxOf(await store(), route.name, step).count()).parked),
      ),
    );
  }

  private orUnknown<T>(read: () => Promise<T>): Promise<T | undefined> {
    return read().catch((error: unknown) => void this.caveats.add(messageOf(error)));
  }
}

const isQueue = (place: Place | undefined): place is Place<QueueSpec> =>
  place !== undefined && !isTopic(place.destination);
