import type { Broker, BrokerName, Destination, QueueSpec } from '../brokers/broker.ts';
import type { Requester } from '../brokers/requester.ts';
import type { BatchStack } from '../core/batch-stack.ts';
import type { Clock } from '../core/clock.ts';
import type { Context, Logger } from '../core/context.ts';
import type { Endpoint, Output, Purpose } from '../core/endpoint.ts';
import type { Target } from '../core/exchange.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import type { Settings } from '../core/settings.ts';
import type { Sharing } from '../core/sharing.ts';
import type { Lender, SideQueue, Source, Work } from '../core/work.ts';
import type { StateStore } from '../state/store.ts';
import type { Receivers } from './local/receivers.ts';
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
  readonly receivers: Receivers;
  /** For a source that cannot retry or keep a message itself: the stage's queue for those. */
  failedInputs(
    limits: { concurrency: number; timeout: number },
    adapt?: (work: Work) => Work,
  ): Promise<SideQueue>;
  readonly sharing: Sharing;
  /** How long to keep trying a server that is away at the start. */
  readonly connectTimeout: number | undefined;
  /** In a test: a server opens no port until its URL is asked for, and then a free one. */
  readonly portsOnDemand: boolean;
  /** The process's connections that are down now, by their roles. */
  serversAway(): string[];
  /** False if no store is set. */
  readonly sharesState: boolean;
  store(): Promise<StateStore>;
  /** State that only this stage in this process sees. */
  ownStore(): StateStore;
}

export interface FleetNames {
  readonly name: string;
  /** Goes before the name of every queue and topic. */
  readonly prefix: string;
  readonly schemes?: readonly CustomScheme[];
}

/** A kind of endpoint that a fleet brings. Make one with `scheme`. */
export interface CustomScheme {
  readonly name: string;
  /** @internal */
  readonly open: Scheme;
}

/** A queue or topic, and the broker that it is on. */
export interface Place<What extends Destination = Destination> {
  /** Undefined for the fleet's. */
  readonly broker: BrokerName | undefined;
  readonly destination: What;
}

/** One kind of endpoint. It checks its options when it is opened, so a mistake stops the start. */
export interface Scheme {
  readonly source?: (
    location: Location,
    services: EndpointServices,
    endpoint: Endpoint,
  ) => MaybePromise<Source>;
  readonly target?: (
    location: Location,
    services: EndpointServices,
    endpoint: Endpoint,
    purpose: Purpose,
  ) => MaybePromise<Target>;
  /** A `?` in its URI is a part of the address. Its options are given in code. */
  readonly ownsQuery?: boolean;
  /** Each `${...}` in its address is a parameter of its own, so no message may make that address. */
  readonly bindsExpressions?: boolean;
  /** The names of a target's options. */
  readonly sendOptions?: readonly string[];
  /** For a test: checks a target's options without opening it, and makes the means to work them out for a message. */
  readonly addressing?: (
    location: Location,
    settings: Settings,
    endpoint: Endpoint,
  ) => (output: Output, context: Context) => MaybePromise<object>;
  /** For `pollEnrich`. */
  readonly lender?: (
    location: Location,
    services: EndpointServices,
    endpoint: Endpoint,
  ) => MaybePromise<Lender>;
  /** For a scheme that uses folders: those that must be on one file system. The first may be relative, and the rest to it. */
  folders?(location: Location, reading: boolean): string[];
  /** True if its source has the broker retry and keep its inputs, through `failedInputs`. */
  borrowsQueue?(location: Location): boolean;
  /** For a scheme whose source serves HTTP. No host is the process's default. */
  listensAt?(location: Location): { readonly host: string | undefined; readonly port: number };
  /** For a scheme whose endpoints are on a broker, and so join stages. */
  readonly places?: {
    sentTo(location: Location, fleet: FleetNames): Place;
    readBy(location: Location, fleet: FleetNames, stage: string): Place<QueueSpec>;
  };
}

export const NOT_FROM_A_MESSAGE =
  'A statement cannot be made from a message. Use to or request, where each ${...} is a bound parameter';
