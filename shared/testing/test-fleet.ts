import { setImmediate as nextTurn } from 'node:timers/promises';
import { isTopic } from '../brokers/broker.ts';
import { MemoryServer } from '../brokers/memory/server.ts';
import type { Endpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import { openCodec } from '../core/format.ts';
import { EMPTY, type Message, type Untyped } from '../core/message.ts';
import { Settings } from '../core/settings.ts';
import { visibleHeaders } from '../endpoints/queue/wire.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { memoryServers } from '../fleet/servers.ts';
import { decodeBody } from '../formats/by-value.ts';
import { Client } from '../worker/client.ts';
import { jsonLogger } from '../worker/logger.ts';
import { Worker } from '../worker/worker.ts';
import { VirtualClock } from './virtual-clock.ts';

export interface TestFleetOptions {
  /** The only settings that the fleet sees: neither the environment nor files are read. */
  readonly settings?: Readonly<Record<string, string>>;
  /** Logs every step. */
  readonly trace?: boolean;
}

/** A fleet in this process, on the memory broker and a virtual clock. Bodies pass through their formats. */
export class TestFleet extends Client {
  /** Retries, timeouts and group deadlines follow it. */
  readonly clock: VirtualClock;
  /** Every line that the stages have logged. */
  readonly logs: Record<string, unknown>[];
  private readonly server: MemoryServer;
  private readonly worker: Worker;

  constructor(fleet: Fleet, options: TestFleetOptions) {
    const clock: VirtualClock = new VirtualClock(() => this.underWay);
    const server = new MemoryServer(clock);
    const settings = new Settings({
      fleet: fleet.name,
      declared: fleet.settings,
      overrides: options.settings,
      howToSet: 'Add it to the settings that testFleet is given',
    });
    const logs: Record<string, unknown>[] = [];
    const log = jsonLogger('debug', {
      write: (line) => logs.push(JSON.parse(line) as Record<string, unknown>),
    });
    const worker = new Worker({
      fleet,
      settings,
      log,
      clock,
      trace: options.trace,
      servers: memoryServers(clock, server),
    });
    super(worker.environment);
    [this.clock, this.logs, this.server, this.worker] = [clock, logs, server, worker];
  }

  start(): Promise<void> {
    return this.worker.start();
  }

  startRoute(name: string): Promise<void> {
    return this.worker.startRoute(name);
  }

  stopRoute(name: string): Promise<void> {
    return this.worker.stopRoute(name);
  }

  /** Resolves when no message is on its way and no route is running. What waits for the clock goes on waiting. */
  async idle(): Promise<void> {
    do await nextTurn();
    while (this.underWay || this.worker.stages.some(({ busy }) => busy));
  }

  /** The messages that wait in a queue, oldest first. They stay there. */
  async messages<Out = Untyped>(queue: Endpoint<unknown, Out> | string): Promise<Message<Out>[]> {
    const { graph, connections } = this.worker.environment;
    const endpoint = this.withContract(queue);
    const place = graph.placeOf(endpoint);
    if (!place || isTopic(place.destination)) throw new ConfigError(`'${endpoint.uri}' is not a queue`);
    const broker = await connections.broker(place.broker);
    const codec = endpoint.format && (await openCodec(endpoint.format, graph.settings));
    const messages: Message<Out>[] = [];
    for await (const message of broker.browse(place.destination, { limit: Infinity })) {
      const body = (await decodeBody(message.body, codec, message.contentType)) as Out;
      messages.push({ id: message.id ?? '', body, headers: visibleHeaders(message), properties: EMPTY });
    }
    return messages;
  }

  /** Routes that are still running are given up. */
  stop(): Promise<void> {
    return this.worker.stop(0);
  }

  /** A message is on its way to a stage, or the disk has yet to answer. Neither takes any virtual time. */
  private get underWay(): boolean {
    return (
      this.server.dispatching ||
      process.getActiveResourcesInfo().some((kind) => /^(FSReq|CloseReq)/.test(kind))
    );
  }
}

/** Runs a fleet's routes with no broker and no waiting. Call `start` first, and `stop` last. */
export function testFleet(fleet: Fleet, options: TestFleetOptions = {}): TestFleet {
  return new TestFleet(fleet, options);
}
