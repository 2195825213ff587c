import { isTopic, type QueueSpec } from '../brokers/broker.ts';
import { ASKED_WAITS } from '../core/retry-policy.ts';
import { type RouteDefinition, stepsOf, targetsOf } from '../core/steps.ts';
import { deadQueueOf } from '../endpoints/queue/names.ts';
import { PLACE_SCHEME } from '../endpoints/queue/places.ts';
import type { Place } from '../endpoints/scheme.ts';
import { allRoutes } from '../fleet/fleet.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import { groupStepsOf, retryDelaysOf, workQueuesOf } from '../fleet/inventory.ts';
import { usesOf } from './topology/uses.ts';

export type Queue = Place<QueueSpec>;

/** The queues behind one row of a census. The first that is `working` gives the consumers and, if it is `main`, the rates. */
export interface Subject {
  readonly route?: RouteDefinition;
  readonly main: Queue | undefined;
  readonly working: readonly Queue[];
  readonly dead: readonly Queue[];
  readonly retryDelays: readonly number[];
}

/** For the given queues. With none: every stage, and the queues that no stage reads. */
export function subjectsOf(graph: FleetGraph, queues?: readonly Queue[]): Subject[] {
  const stages = allRoutes(graph.fleet).flatMap((route) => {
    const subject = stageSubject(route, graph);
    const hasFigures = subject.dead.length > 0 || groupStepsOf(route).length > 0;
    return hasFigures || graph.fleet.routes.includes(route) ? subject : [];
  });
  const readersOf = (queue: Queue) =>
    stages.filter(({ main }) => graph.identityOf(main) === graph.identityOf(queue));
  const alone = (main: Queue, dead: Queue[]): Subject => ({ main, working: [main], dead, retryDelays: [] });
  if (queues) {
    return queues.flatMap((queue) =>
      readersOf(queue).length > 0
        ? readersOf(queue)
        : alone(queue, [{ ...queue, destination: deadQueueOf(queue.destination.name) }]),
    );
  }
  const named = usesOf(graph).flatMap(({ place }) =>
    place && !isTopic(place.destination) ? (place as Queue) : [],
  );
  return [
    ...stages,
    ...distinct(named, graph).flatMap((queue) => (readersOf(queue).length > 0 ? [] : alone(queue, []))),
  ];
}

const distinct = (queues: readonly Queue[], graph: FleetGraph): Queue[] => [
  ...new Map(queues.map((queue) => [graph.identityOf(queue), queue])).values(),
];

function stageSubject(route: RouteDefinition, graph: FleetGraph): Subject {
  const own = workQueuesOf(route, graph);
  const working = own.flatMap(({ role, broker, queue }) =>
    role === 'polled' ? [] : { broker, destination: queue },
  );
  const asked = graph.withLocalRoutes([route]).some(callsOutside) ? ASKED_WAITS : [];
  return {
    route,
    main: own[0]?.role === 'source' ? working[0] : undefined,
    working,
    dead: distinct(
      own.map(({ broker, dead }) => ({ broker, destination: dead })),
      graph,
    ),
    retryDelays: [...new Set([...retryDelaysOf(route, graph.settings), ...asked])],
  };
}

/** A server there may ask for a wait of its own. */
const callsOutside = (route: RouteDefinition): boolean =>
  targetsOf(route).some(
    ({ uri }) => !PLACE_SCHEME.test(uri) && !/^(file|log|direct|seda|browse):/.test(uri),
  ) || stepsOf(route).some((step) => 'uri' in step);
