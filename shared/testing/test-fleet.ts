import { setImmediate as nextTurn } from 'node:timers/promises';
import { isTopic } from '../brokers/broker.ts';
import { MemoryServer } from '../brokers/memory/server.ts';
import type { Context } from '../core/context.ts';
import { type Endpoint, type Output, type Purpose, type Target, toEndpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import { openCodec } from '../core/format.ts';
import { freshId } from '../core/ids.ts';
import { EMPTY, type Headers, type Message, type Untyped } from '../core/message.ts';
import { Settings } from '../core/settings.ts';
import { visibleHeaders } from '../endpoints/queue/wire.ts';
import type { EndpointServices } from '../endpoints/scheme.ts';
import { openTarget } from '../endpoints/schemes.ts';
import { Connections } from '../fleet/connections.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { FleetGraph } from '../fleet/graph.ts';
import { memoryServers } from '../fleet/servers.ts';
import { decodeBody } from '../formats/by-value.ts';
import { jsonLogger } from '../worker/logger.ts';
import { Worker } from '../worker/worker.ts';
import { VirtualClock } from './virtual-clock.ts';

export interface TestFleetOptions {
  /** The only settings that the fleet sees: neither the environment nor files are read. */
  readonly settings?: Readonly<Record<string, string>>;
}

export interface SendOptions {
  readonly id?: string;
  readonly headers?: Headers;
}

/** A fleet in this process, on the memory broker and a virtual clock. Bodies pass through their formats. */
export class TestFleet {
  /** Retries, timeouts and group deadlines follow it. */
  readonly clock: VirtualClock = new VirtualClock(() => this.underWay);
  /** Every line that the stages have logged. */
  readonly logs: Record<string, unknown>[] = [];
  private readonly server = new MemoryServer(this.clock);
  private readonly graph: FleetGraph;
  private readonly worker: Worker;
  private readonly connections: Connections;
  private readonly context: Context;

  constructor(fleet: Fleet, options: TestFleetOptions) {
    const { clock } = this;
    const settings = new Settings({
      fleet: fleet.name,
      overrides: options.settings,
      howToSet: 'Add it to the settings that testFleet is given',
    });
    const log = jsonLogger('debug', {
      write: (line) => this.logs.push(JSON.parse(line) as Record<string, unknown>),
    });
    const shared = { fleet, settings, log, clock, servers: memoryServers(clock, this.server) };
    this.graph = new FleetGraph(fleet, settings, 'memory');
    this.worker = new Worker(shared);
    this.connections = new Connections(shared);
    const use = (): never => {
      throw new ConfigError('Resources are open only inside a stage');
    };
    this.context = { log, settings, use, signal: new AbortController().signal };
  }

  start(): Promise<void> {
    return this.worker.start();
  }

  /** Resolves once the endpoint has the message. `idle` waits for the fleet to work on it. */
  async send<In>(to: Endpoint<In> | string, body: NoInfer<In>, options?: SendOptions): Promise<void> {
    await (await this.targetOf(to, 'to')).send(outputOf(body, options), this.context);
  }

  /** Resolves to the reply's body, or rejects with the responder's error. */
  async request<In, Reply = Untyped>(
    to: Endpoint<In, unknown, Reply> | string,
    body: NoInfer<In>,
    options?: SendOptions,
  ): Promise<Reply> {
    return (await (await this.targetOf(to, 'request')).request(outputOf(body, options), this.context))
      .body as Reply;
  }

  /** Resolves when no message is on its way and no route is running. What waits for the clock goes on waiting. */
  async idle(): Promise<void> {
    do await nextTurn();
    while (this.underWay || this.worker.stages.some(({ inFlight }) => inFlight > 0));
  }

  /** The messages that wait in a queue, oldest first. They stay there. */
  async messages<Out = Untyped>(queue: Endpoint<unknown, Out> | string): Promise<Message<Out>[]> {
    const endpoint = this.withContract(queue);
    const place = this.graph.placeOf(endpoint);
    if (!place || isTopic(place.destination)) throw new ConfigError(`'${endpoint.uri}' is not a queue`);
    const broker = await this.connections.broker(place.broker);
    const codec = endpoint.format && (await openCodec(endpoint.format, this.graph.settings));
    const messages: Message<Out>[] = [];
    for await (const message of broker.browse(place.destination, { limit: Infinity })) {
      const body = (await decodeBody(message.body, codec, message.contentType)) as Out;
      messages.push({ id: message.id ?? '', body, headers: visibleHeaders(message), properties: EMPTY });
    }
    return messages;
  }

  /** Routes that are still running are given up. */
  async stop(): Promise<void> {
    await this.worker.stop(0);
    await this.connections.close();
  }

  /** A message is on its way to a stage, or the disk has yet to answer. Neither takes any virtual time. */
  private get underWay(): boolean {
    return (
      this.server.dispatching ||
      process.getActiveResourcesInfo().some((kind) => /^(FSReq|CloseReq)/.test(kind))
    );
  }

  /** A URI gets the contract that the fleet has for its queue. */
  private withContract(target: Endpoint | string): Endpoint {
    if (typeof target !== 'string') return target;
    const place = this.graph.placeOf(toEndpoint(target));
    const { format, replyFormat } = (place && this.graph.describe(place)?.endpoint) ?? {};
    return { ...toEndpoint(target), format, replyFormat };
  }

  private targetOf(target: Endpoint | string, purpose: Purpose): Promise<Target> {
    const { broker, requester } = this.connections;
    const { log, settings } = this.context;
    const services: EndpointServices = {
      stage: 'test',
      retryDelays: [],
      fleet: this.graph.fleet,
      home: undefined,
      clock: this.clock,
      log,
      settings,
      broker,
      requester,
      subscriptionsOf: (topic) => this.graph.subscriptionsOf(topic),
      partHeld: () => Promise.resolve(),
    };
    return openTarget(this.withContract(target), services, purpose);
  }
}

function outputOf(body: unknown, { id = freshId(), headers = EMPTY }: SendOptions = {}): Output {
  return { id, message: { id, body, headers, properties: EMPTY } };
}

/** Runs a fleet's routes with no broker and no waiting. Call `start` first, and `stop` last. */
export function testFleet(fleet: Fleet, options: TestFleetOptions = {}): TestFleet {
  return new TestFleet(fleet, options);
}
