import type { BrokerName } from '../brokers/broker.ts';
import type { Logger, Resource } from '../core/context.ts';
import { type Duration, formatDuration, requireDuration } from '../core/duration.ts';
import type { Endpoint } from '../core/endpoint.ts';
import { ConfigError, messageOf, Unavailable } from '../core/errors.ts';
import { once } from '../core/maybe-async.ts';
import { checkOptionNames, suggest, wildcard } from '../core/options.ts';
import { Settings, type Values } from '../core/settings.ts';
import type { RouteDefinition } from '../core/steps.ts';
import { copyOf } from '../core/values.ts';
import { allRoutes, type Fleet, withRoutes } from '../fleet/fleet.ts';
import { unlessMisconfigured } from '../fleet/local-routes.ts';
import { type Coverage, CoverageProbes, saveCoverage } from '../operations/coverage.ts';
import type { Instruments } from '../worker/environment.ts';
import type { Observer, Settlement } from '../worker/observer.ts';
import type { Advice } from './advice.ts';
import { type Crew, oneWorker } from './crew.ts';
import { Graveyard } from './dead-letters.ts';
import { Journal } from './journal.ts';
import { capturingLogger, type LogLine } from './logs.ts';
import { Interceptor } from './mocks/interceptor.ts';
import { checkReach, standInSchemes } from './mocks/reach.ts';
import { Pace } from './pace.ts';
import { inMemory, onBroker, type TestServers } from './real/test-servers.ts';
import { CrashingCrew, type Simulation } from './simulation/crashing-crew.ts';
import { labelOf, Spelling, type UriPattern } from './uri-match.ts';
import { VirtualClock } from './virtual-clock.ts';

/** How a fleet runs in a test. An unknown option is an error. */
export interface TestFleetOptions {
  /** The only settings that the fleet sees, beside declared defaults: neither the environment nor files are read. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
  /** Where `sendBody` sends. */
  readonly defaultEndpoint?: Endpoint | string;
  /** Sends the messages through a real broker, under a prefix of their own. The default is `DROVER_TEST_BROKER`, or memory. */
  readonly broker?: 'memory' | BrokerName;
  /** Where a real broker's URL is read. The default is `process.env`. */
  readonly env?: Values;
  /** Where the clock begins. The default is the start of 2030. */
  readonly now?: Date | string;
  /** Also notes there what the test reaches. */
  readonly coverage?: Coverage;
  /** Lets the test end while messages wait for a retry, after errors that no mock gave. */
  readonly allowRetries?: boolean;
  /** Logs every step. */
  readonly trace?: boolean;
  /** In real time: how long a wait for the fleet may see no progress. The default is 4s, or 30s on a real broker. */
  readonly timeout?: Duration;
  /** In real time: how long the clock waits for a callback that has no timer or socket open. The default is 250ms. */
  readonly hangAfter?: Duration;
}

const OPTIONS = 'settings defaultEndpoint broker env now coverage allowRetries trace timeout hangAfter'.split(
  ' ',
);
const DISK = /^(FSReq|CloseReq)/;

/** One test's fleet, and all that watches it. The fleet is put together at its first use, after the test has had its say. */
export class Rig {
  readonly clock: VirtualClock;
  readonly pace: Pace;
  readonly logs: LogLine[] = [];
  readonly journal: Journal;
  readonly graveyard = new Graveyard(this);
  readonly interceptor: Interceptor;
  /** As each step last counted them. */
  readonly openGroups = new Map<string, number>();
  readonly probes = new CoverageProbes();
  readonly provided = new Map<Resource<unknown>, unknown>();
  private readonly log: Logger = capturingLogger(this.logs);
  private readonly place: TestServers;
  private readonly advice: [route: string, advice: Advice][] = [];
  private overrides: Record<string, string> = {};
  private known: { settings: Settings; spelling: Spelling } | undefined;
  private built: { fleet: Fleet; crew: Crew } | undefined;

  constructor(
    readonly original: Fleet,
    private readonly options: TestFleetOptions,
    readonly simulation?: Simulation,
  ) {
    checkOptionNames(options, OPTIONS, 'testFleet');
    const { env = process.env, broker = env.DROVER_TEST_BROKER || 'memory', now, hangAfter = 250 } = options;
    const start = now === undefined ? undefined : new Date(now).getTime();
    if (Number.isNaN(start))
      throw new ConfigError("The option now must be a date, such as '2030-01-01T09:00Z'");
    const clock = (this.clock = new VirtualClock(() => this.pace.beforeTimer(), start));
    this.place = broker === 'memory' ? inMemory(clock) : onBroker(broker, env, clock, this.noteError);
    this.journal = new Journal(simulation !== undefined);
    const timeout = requireDuration(options.timeout ?? (broker === 'memory' ? 4000 : 30_000));
    this.pace = new Pace(
      {
        underWay: () =>
          this.place.underWay() ??
          this.built?.crew.underWay ??
          (process.getActiveResourcesInfo().some((kind) => DISK.test(kind)) ? 'the disk' : undefined),
        working: () =>
          (this.built?.crew.stages ?? []).flatMap(({ name, units }) =>
            units.filter(({ idle }) => !idle).map(({ step }) => `${name}, step ${step}`),
          ),
        release: () => this.built?.crew.release() ?? false,
      },
      { timeout, hangAfter: requireDuration(hangAfter) },
    );
    this.interceptor = new Interceptor({
      clock,
      simulated: simulation !== undefined,
      settings: () => this.settings(),
      spelling: () => this.spelling(),
      fleet: () => original,
      now: () => clock.now(),
      calling: ({ endpoint, uri, purpose, route, from }) => {
        for (const { work } of new Set([from.unit, from.unit.root])) this.journal.sent(work, endpoint);
        const verb = purpose === 'request' ? 'requests' : 'sends to';
        simulation?.faults.note(`${route}, step ${from.step}, ${verb} ${uri}`, from.unit.id);
      },
    });
    this.set(options.settings ?? {});
  }

  get crew(): Crew {
    return (this.built ??= this.build()).crew;
  }

  get fleet(): Fleet {
    return (this.built ??= this.build()).fleet;
  }

  now(): number {
    return this.clock.now();
  }

  settings(): Settings {
    return this.currentSettings().settings;
  }

  spelling(): Spelling {
    return this.currentSettings().spelling;
  }

  set(settings: NonNullable<TestFleetOptions['settings']>): void {
    this.requireUnbuilt('Settings');
    for (const [key, value] of Object.entries(settings))
      this.overrides = { ...this.overrides, [key]: String(value) };
    this.known = undefined;
  }

  advise(route: string, advice: Advice): void {
    this.requireUnbuilt('Advice');
    this.advice.push([route, advice]);
  }

  requireUnbuilt(what: string): void {
    if (this.built)
      throw new ConfigError(`${what} must be given before the fleet is started, or sent a message`);
  }

  /** Does nothing before the fleet is put together, which checks all that there are by then. */
  checkWatch(label: string, pattern: UriPattern, fleet = this.built?.fleet): void {
    if (fleet) checkReach(label, pattern, fleet, this.settings(), this.spelling());
  }

  routesNamed(pattern: string, routes: readonly RouteDefinition[] = allRoutes(this.original)): string[] {
    const names = routes.map(({ name }) => name);
    const found = names.filter((name) => wildcard(pattern).test(name));
    if (found.length > 0 || pattern === '*') return found;
    throw new ConfigError(`The fleet has no route '${pattern}'. ${suggest(pattern, names)}`);
  }

  routesFrom(pattern: UriPattern): string[] {
    const routes = allRoutes(this.fleet);
    const matches = this.spelling().matcher(pattern);
    const found = routes.filter(({ from }) => unlessMisconfigured(() => matches(from)));
    if (found.length > 0) return found.map(({ name }) => name);
    throw new ConfigError(
      `No route reads ${labelOf(pattern)}. They read: ${routes.map(({ from }) => from.uri).join(', ')}`,
    );
  }

  /** After a crash, that takes the time in which its leases run out. */
  async idle(enough?: () => Promise<boolean>): Promise<void> {
    for (;;) {
      await this.pace.idle(enough);
      const left = (this.built?.crew.recoveredAt ?? 0) - this.clock.now();
      if (left <= 0 || (await enough?.())) return;
      this.simulation?.faults.noteForAll(
        `the clock moves ${formatDuration(left)}, for leases to run out (the option recovery)`,
      );
      await this.clock.advance(left, enough);
    }
  }

  /** The last failure of each message that waits for a retry. */
  get retrying(): Settlement[] {
    return this.journal.runs.flatMap(({ ending }) => (ending?.outcome === 'retried' ? ending : []));
  }

  /** Those whose error is a surprise: no mock gave it, and it is no outage. */
  get retryingUnasked(): Settlement[] {
    return this.retrying.filter(
      ({ error }) => !this.interceptor.staged.has(error) && !(error instanceof Unavailable),
    );
  }

  readonly close = once(async () => {
    if (!this.built) return;
    const { coverage, env = process.env } = this.options;
    await this.built.crew.stop();
    await this.place.cleanUp(this.log);
    coverage?.add(this.probes.reached);
    if (env.DROVER_COVERAGE) await saveCoverage(env.DROVER_COVERAGE, this.original.name, this.probes.reached);
  });

  private readonly noteError = (error: unknown): void => {
    this.interceptor.problems.add(`The test's fleet has broken down: ${messageOf(error)}`);
  };

  private currentSettings() {
    if (this.known) return this.known;
    const { name, settings: declared } = this.original;
    const howToSet = 'Add it to the settings that testFleet is given';
    const settings = new Settings({ fleet: name, declared, overrides: this.overrides, howToSet });
    return (this.known = { settings, spelling: new Spelling(settings, this.place.servers.kind) });
  }

  private advised(): Fleet {
    const { original, interceptor } = this;
    let routes = allRoutes(original);
    for (const [pattern, advice] of this.advice) {
      const names = this.routesNamed(pattern);
      routes = routes.map((route) =>
        names.includes(route.name) ? advice.applyTo(route, this.spelling()) : route,
      );
    }
    const standIns = standInSchemes(
      interceptor.watches.map(({ pattern }) => pattern),
      original,
      this.settings(),
    );
    const prefix = this.place.namespace + original.prefix;
    return { ...withRoutes(original, routes), prefix, schemes: [...original.schemes, ...standIns] };
  }

  private build(): { fleet: Fleet; crew: Crew } {
    const { clock, log, simulation, interceptor } = this;
    const fleet = this.advised();
    for (const { recorder, pattern } of interceptor.watches) this.checkWatch(recorder.label, pattern, fleet);
    const options = {
      fleet,
      clock,
      log,
      settings: this.settings(),
      servers: this.place.servers,
      trace: this.options.trace,
      observer: this.observer(),
      instruments: this.instruments(fleet),
    };
    return {
      fleet,
      crew: simulation ? new CrashingCrew(options, simulation, this.noteError) : oneWorker(options),
    };
  }

  private observer(): Observer {
    const { journal, graveyard, pace, simulation, interceptor, openGroups } = this;
    return {
      started(stage, work, isInput, message) {
        pace.noteProgress();
        const run = journal.runOf(stage, work, isInput);
        simulation?.faults.note(
          `${stage} takes ID${run.message.body === undefined ? '' : ' again'}`,
          work.id,
        );
        run.message = copyOf(message);
      },
      settled(settlement) {
        pace.noteProgress();
        interceptor.noteIfAssertion(settlement.error);
        const ended = journal.settled(settlement);
        if (ended) graveyard.add(ended);
      },
      groups: (stage, step, { open }) => openGroups.set(`${stage}, step ${step}`, open),
    };
  }

  private instruments(fleet: Fleet): Instruments {
    const { probes, pace, provided, interceptor } = this;
    return {
      target: (endpoint, purpose, open) => interceptor.target(endpoint, purpose, open),
      step: (stage) => (step, processor) => {
        const probed = probes.step(stage, step, processor);
        return (exchange) => (pace.noteProgress(), probed(exchange));
      },
      portsOnDemand: true,
      block: probes.blocks(allRoutes(fleet)),
      resource: (resource) => (provided.has(resource) ? { open: () => provided.get(resource) } : resource),
    };
  }
}
