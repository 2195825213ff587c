import { type AnyRoute, fleet } from 'drover';
import { Settings } from '../../shared/core/settings.ts';
import { FleetGraph } from '../../shared/fleet/graph.ts';
import { manifestsOf } from '../../shared/operations/kubernetes/manifests.ts';

/** What `drover k8s` makes of the routes. */
export function manifests(
  routes: AnyRoute[],
  { broker = 'rabbitmq', prefix = '', set = {}, redis = 'single' as any } = {},
) {
  const graph = new FleetGraph(
    fleet({ name: 'shop', routes, prefix }),
    new Settings({ fleet: 'shop', overrides: set }),
    broker,
  );
  const activeMq = { console: 'amq:8161', name: 'main' };
  const all: any[] = manifestsOf(graph, {
    image: 'shop:1',
    fleetFile: 'topology/fleet.ts',
    set,
    activeMq,
    redis,
  });
  return { all, ofKind: (kind: string) => all.filter((each) => each.kind === kind) };
}
