// Drover inside another program. Nothing here is global: no signal handler, no port, no exit.
import { existsSync } from 'node:fs';
import type { BrokerName } from '../brokers/broker.ts';
import { systemClock, within } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import { DEFAULT_DRAIN_TIMEOUT } from '../core/deployment.ts';
import { type Duration, requireDuration } from '../core/duration.ts';
import type { Endpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import type { Untyped } from '../core/message.ts';
import { checkOptionNames } from '../core/options.ts';
import type { Values } from '../core/settings.ts';
import { type Fleet, fleet as defineFleet, stagesToStart, withPrefix } from '../fleet/fleet.ts';
import { chooseServers, HOW_TO_SET_A_BROKER, impliedBroker } from '../fleet/servers.ts';
import { loadSettings } from '../fleet/settings-files.ts';
import { Client } from '../worker/client.ts';
import type { Metrics } from '../worker/metrics/index.ts';
import { bothObservers } from '../worker/observer.ts';
import { urlOf } from '../worker/stage.ts';
import { findSpans } from '../worker/tracing/index.ts';
import { Worker } from '../worker/worker.ts';
import { type BrowseOptions, Browsing } from './browsing.ts';

export interface ConnectOptions {
  /** Where the servers' URLs and the settings' variables are read. The default is `process.env`. */
  readonly env?: Values;
  /** The default is the one whose URL is set. Memory must be asked for. */
  readonly broker?: 'memory' | BrokerName;
  /** These beat the environment and the files. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
  /** The folder of the settings files. With none, no file is read. */
  readonly settingsFolder?: string;
  /** Its settings file beats the base file. */
  readonly profile?: string;
  /** Goes before every queue's name. It beats `DROVER_PREFIX` and the fleet's own. */
  readonly prefix?: string;
  /** A pino logger fits. The default writes to stderr. */
  readonly log?: Logger;
  /** How long to keep trying a server that is away at the start. By default, one try. */
  readonly connectTimeout?: Duration;
}

export interface StartOptions extends ConnectOptions {
  /** Names of the routes to start, with wildcards. By default, all that start by themselves. */
  readonly stages?: readonly string[];
  /** Logs every step. */
  readonly trace?: boolean;
  /** Keeps metrics, for `metrics()`. */
  readonly metrics?: boolean;
}

/** A connection to a fleet's servers, for sending and requesting. */
export class FleetClient extends Client {
  /** @internal */
  protected readonly worker: Worker;

  /** @internal */
  constructor(worker: Worker) {
    super(worker.environment);
    this.worker = worker;
  }

  /** Every connection is up, and every route that runs here is taking work. */
  get ready(): boolean {
    return this.worker.ready;
  }

  /** Gives the messages that wait in a queue, in order, and leaves them there. It also takes a `file:` or `browse:` URI. */
  browse<Body = Untyped>(
    queue: Endpoint<Body> | string,
    options: BrowseOptions<NoInfer<Body>> = {},
  ): Browsing<Body> {
    return new Browsing(queue, options, this.worker.environment);
  }

  /** Finishes the calls and the work that are under way, and closes. What is left at the timeout (23s) goes back to its source. */
  async stop(timeout: Duration = DEFAULT_DRAIN_TIMEOUT): Promise<void> {
    const deadline = Date.now() + requireDuration(timeout);
    await within(systemClock, deadline - Date.now(), this.finishCalls());
    await this.worker.stop(Math.max(0, deadline - Date.now()));
  }
}

/** A fleet's routes at work in this process. */
export class RunningFleet extends FleetClient {
  /** @internal */
  constructor(
    worker: Worker,
    private readonly figures: Metrics | undefined,
  ) {
    super(worker);
  }

  /** The names of the routes that run here. */
  get stages(): string[] {
    return this.worker.stages.map(({ name }) => name);
  }

  /** Resolves when the route is taking work. It does nothing for one that runs. */
  startRoute(name: string): Promise<void> {
    return this.worker.startRoute(name);
  }

  /** Resolves when the route has finished the work that it had taken. It can be started again. */
  stopRoute(name: string): Promise<void> {
    return this.worker.stopRoute(name);
  }

  /** Where a route that serves HTTP can be called, with the port that it got. */
  urlOf(route: string): Promise<string> {
    return urlOf(this.worker.stages, route);
  }

  /** Drover's metrics in Prometheus's text format, for your own endpoint. */
  async metrics(): Promise<string> {
    if (!this.figures) throw new ConfigError('Metrics are kept only with the option metrics: true');
    return this.figures.registry.metrics();
  }
}

const OPTIONS =
  'env broker settings settingsFolder profile prefix log connectTimeout stages trace metrics'.split(' ');

async function workerFor(given: Fleet, options: StartOptions, metrics?: Metrics): Promise<Worker> {
  const { env = process.env, broker, settingsFolder: folder, profile, trace, connectTimeout = 0 } = options;
  checkOptionNames(options, OPTIONS, 'startFleet or connect');
  if (options.log && typeof options.log.child !== 'function')
    throw new ConfigError("log needs a method child, as pino's logger has");
  if (folder !== undefined && !existsSync(folder))
    throw new ConfigError(`There is no settingsFolder at ${folder}`);
  if (!broker && !env.DROVER_BROKER && !impliedBroker(env))
    throw new ConfigError(`No broker is set. ${HOW_TO_SET_A_BROKER}, or pass broker: 'memory'`);
  if (profile && folder === undefined) throw new ConfigError('A profile needs a settingsFolder');
  const fleet = withPrefix(given, options.prefix ?? env.DROVER_PREFIX ?? given.prefix);
  const howToSet = 'Add it to the option settings, or set its environment variable';
  const overrides = Object.fromEntries(
    Object.entries<string | number | boolean | undefined>(options.settings ?? {}).flatMap(([key, value]) =>
      value === undefined ? [] : [[key, String(value)]],
    ),
  );
  const settings = await loadSettings(fleet, { overrides, env, folder, profile, howToSet });
  const worker = new Worker({
    fleet,
    settings,
    observer: bothObservers(await findSpans(settings), metrics),
    trace,
    stages: options.stages && stagesToStart(fleet, options.stages, settings),
    servers: chooseServers({ env, broker, clock: systemClock, memoryByDefault: false }),
    log: options.log ?? (await (await import('../worker/logger.ts')).stderrLogger('info')),
    connectTimeout: requireDuration(connectTimeout),
  });
  metrics?.describe(worker);
  await worker.start();
  return worker;
}

/** Starts a fleet's routes in this process. If it fails, nothing is left open. */
export async function startFleet(fleet: Fleet, options: StartOptions = {}): Promise<RunningFleet> {
  const metrics = options.metrics ? new (await import('../worker/metrics/index.ts')).Metrics() : undefined;
  return new RunningFleet(await workerFor(fleet, options, metrics), metrics);
}

/** Connects to the broker, and runs no route. With the fleet, it knows the queues' prefix, contracts and subscribers. */
export async function connect(
  options: ConnectOptions & { readonly fleet?: Fleet } = {},
): Promise<FleetClient> {
  if ('routes' in options) throw new ConfigError('connect takes options, as in connect({ fleet })');
  const { fleet: known = defineFleet({ name: 'drover', routes: [] }), ...rest } = options;
  // A client needs none of the settings that only the routes use.
  const fleet = { ...known, settings: known.settings.map((setting) => ({ ...setting, optional: true })) };
  if ((options.broker ?? (options.env ?? process.env).DROVER_BROKER) === 'memory')
    throw new ConfigError(
      "The memory broker's queues exist only inside one fleet. Use startFleet, which also sends",
    );
  const worker = await workerFor(fleet, { ...rest, stages: [] });
  try {
    await worker.connections.broker();
  } catch (error) {
    await worker.stop(0);
    throw error;
  }
  return new FleetClient(worker);
}
