import type { Broker, BrokerName, Destination, QueueSpec } from '../brokers/broker.ts';
import type { Requester } from '../brokers/requester.ts';
import type { BatchStack } from '../core/batch-stack.ts';
import type { Clock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import type { Endpoint, Purpose, Target } from '../core/endpoint.ts';
import type { Settings } from '../core/settings.ts';
import type { Source } from '../core/work.ts';
import type { Location } from './uri.ts';

/** What a stage lends its endpoints. A connection is made only when one of them asks for it. */
export interface EndpointServices {
  readonly fleet: FleetNames;
  readonly stage: string;
  readonly settings: Settings;
  readonly clock: Clock;
  readonly log: Logger;
  /** Every wait that the stage's retry policy can ask for. */
  readonly retryDelays: readonly number[];
  /** The broker that the stage reads from, which also keeps its failures and takes its replies. */
  readonly home: BrokerName | undefined;
  /** With no name, the fleet's. */
  broker(name?: BrokerName): Promise<Broker>;
  requester(name?: BrokerName): Promise<Requester>;
  /** The copies of a topic that the fleet's stages read. */
  subscriptionsOf(topic: Endpoint): QueueSpec[];
  /** Tells a part's batches that it is about to wait in the broker. */
  partHeld(batches: BatchStack, wait: number): Promise<void>;
}

export interface FleetNames {
  readonly name: string;
  /** Goes before the name of every queue and topic. */
  readonly prefix: string;
}

/** A queue or topic, and the broker that it is on. */
export interface Place<What extends Destination = Destination> {
  /** Undefined for the fleet's. */
  readonly broker: BrokerName | undefined;
  readonly destination: What;
}

/** One kind of endpoint. It checks its options when it is opened, so a mistake stops the start. */
export interface Scheme {
  source(location: Location, services: EndpointServices, endpoint: Endpoint): Promise<Source>;
  target(
    location: Location,
    services: EndpointServices,
    endpoint: Endpoint,
    purpose: Purpose,
  ): Promise<Target>;
  /** For a scheme that uses folders: those that must be on one file system. The first may be relative, and the rest to it. */
  folders?(location: Location, reading: boolean): string[];
  /** For a scheme whose endpoints are on a broker, and so join stages. */
  readonly places?: {
    sentTo(location: Location, fleet: FleetNames): Place;
    readBy(location: Location, fleet: FleetNames, stage: string): Place<QueueSpec>;
  };
}
