import type { Endpoint } from '../core/endpoint.ts';
import { redact } from '../core/errors.ts';
import { PLACEHOLDER } from '../core/settings.ts';
import { unlessMisconfigured } from '../fleet/local-routes.ts';
import { locate } from '../endpoints/uri.ts';
import type { FleetGraph } from '../fleet/graph.ts';

/** One stage's use of one endpoint, as metrics and traces show it. */
export interface Site {
  readonly stage: string;
  readonly scheme: string;
  /** As the route has it, less all that may be secret or endless: options, a URL's path, SQL, and what a message gave. */
  readonly endpoint: string;
  /** Set for a queue or topic. */
  readonly place: { readonly broker: string; readonly name: string } | undefined;
}

export function siteOf(
  stage: string,
  endpoint: Endpoint,
  graph: FleetGraph,
  fromData = endpoint.literal,
): Site {
  const scheme = unlessMisconfigured(() => locate(endpoint, graph.settings).scheme) ?? '';
  const place = graph.placeOf(endpoint);
  return {
    stage,
    scheme,
    endpoint: fromData || scheme === 'sql' ? `${scheme}:` : publicPartOf(endpoint.uri),
    place: place && { broker: place.broker ?? graph.brokerKind, name: place.destination.name },
  };
}

const publicPartOf = (uri: string): string =>
  redact(uri.replace(PLACEHOLDER, '{{$1$2}}'))
    .replace(/\?.*/s, '')
    .replace(/(https?:\/\/[^/]*|^\{\{[^}]*\}\}).*/is, '$1');
