import type { Broker, QueueSpec } from '../brokers/broker.ts';
import type { Requester } from '../brokers/requester.ts';
import type { Clock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import type { Endpoint, Target } from '../core/endpoint.ts';
import type { Settings } from '../core/settings.ts';
import type { Source } from '../core/work.ts';
import type { Location } from './uri.ts';

/** What a stage lends its endpoints. A connection is made only when one of them asks for it. */
export interface EndpointServices {
  readonly stage: string;
  readonly settings: Settings;
  readonly clock: Clock;
  readonly log: Logger;
  /** Goes before every queue's name on the broker. */
  readonly prefix: string;
  /** Every wait that the stage's retry policy can ask for. */
  readonly retryDelays: readonly number[];
  broker(): Promise<Broker>;
  requester(): Promise<Requester>;
}

/** One kind of endpoint. It checks its options when it is opened, so a mistake stops the start. */
export interface Scheme {
  source(location: Location, services: EndpointServices, endpoint: Endpoint): Promise<Source>;
  target(location: Location, services: EndpointServices, endpoint: Endpoint): Promise<Target>;
  /** For a scheme whose endpoints are queues, which join stages. */
  queue?(location: Location, prefix: string): QueueSpec;
}
