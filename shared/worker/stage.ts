import type { Logger } from '../core/context.ts';
import { ConfigError, ignore, messageOf, Unavailable } from '../core/errors.ts';
import type { Processor, Target } from '../core/exchange.ts';
import { derivedId } from '../core/ids.ts';
import { type MaybePromise, once } from '../core/maybe-async.ts';
import type { Poller } from '../core/poller.ts';
import type { RouteDefinition } from '../core/steps.ts';
import type { RunWork, Source, Work } from '../core/work.ts';
import { openSideQueue } from '../endpoints/queue/side-queue.ts';
import type { EndpointServices } from '../endpoints/scheme.ts';
import { checkDynamicUri, openLender, openSource, openTarget } from '../endpoints/schemes.ts';
import { backlogCheck } from '../fleet/backlog.ts';
import { retryDelaysOf } from '../fleet/inventory.ts';
import { BatchReporter } from '../patterns/groups/batch-reporter.ts';
import type { Toolkit } from '../patterns/pattern.ts';
import { compiler } from '../route/compile.ts';
import { type Environment, servicesOf } from './environment.ts';
import { Gate } from './gate.ts';
import { Handlers } from './handlers.ts';
import { Resources } from './resources.ts';
import { Runner } from './runner.ts';
import { siteOf } from './site.ts';
import { logSteps } from './step-log.ts';
import type { Unit } from './unit.ts';

interface Feed {
  readonly source: Source;
  readonly processor: Processor;
  /** Its work enters the route at the start. */
  readonly isInput?: boolean;
  /** Makes its work look as that of the route's own source does. */
  readonly adapt?: ((work: Work) => Work) | undefined;
}

/** One route at work: its sources, the compiled steps that each feeds, and the runner that settles their work. */
export class Stage {
  readonly name: string;
  private readonly log: Logger;
  private readonly resources: Resources;
  private readonly feeds: Feed[] = [];
  private readonly closable = new Set<Target>();
  private readonly site = once(() => siteOf(this.name, this.route.from, this.environment.graph));
  private runner: Runner | undefined;
  private batches: BatchReporter | undefined;
  private stallReports: Poller | undefined;

  constructor(
    readonly route: RouteDefinition,
    private readonly environment: Environment,
  ) {
    this.name = route.name;
    this.log = environment.log.child({ stage: route.name });
    this.resources = new Resources({ log: this.log, settings: environment.graph.settings });
  }

  get ready(): boolean {
    return this.runner !== undefined && this.feeds.every(({ source }) => source.ready);
  }

  get inFlight(): number {
    return this.runner?.settler.inFlight ?? 0;
  }

  get units(): Unit[] {
    return this.runner?.settler.units ?? [];
  }

  /** Where its source can be called, if that serves HTTP. */
  url(): Promise<string> | undefined {
    return this.feeds[0]?.source.url?.();
  }

  /** Checks and opens all that the route needs. It takes no work yet. */
  async open(): Promise<void> {
    try {
      this.runner = await this.assemble();
    } catch (error) {
      throw error instanceof ConfigError
        ? new ConfigError(`Stage '${this.name}': ${error.message}`, { cause: error })
        : error;
    }
  }

  async start(): Promise<void> {
    const { connections } = this.environment;
    const gate = new Gate();
    const isStalled = (): boolean => gate.shut || (this.inFlight > 0 && connections.sendsStalled);
    this.stallReports = this.batches?.reportStalls(isStalled, this.log);
    await Promise.all(
      this.feeds.map(async (feed) =>
        feed.source.start(gate.intake(feed.source.concurrency, this.runnerFor(feed))),
      ),
    );
  }

  /** Takes no more work, and waits for what it has. */
  readonly drain = once(() => Promise.all(this.feeds.map(({ source }) => source.stop())));

  /** Gives up what is running. Its sources stop too, or they would take work only to hand it back. */
  interrupt(): void {
    this.drain().catch(ignore);
    this.runner?.settler.interrupt();
  }

  async close(): Promise<void> {
    void this.stallReports?.stop();
    for (const target of this.closable) await target.close?.();
    await this.resources.close();
  }

  private runnerFor({ processor, isInput, adapt }: Feed): RunWork {
    const { instruments } = this.environment;
    const unsettled = ({ id }: Work, error: unknown): void => {
      const level = error instanceof Unavailable ? 'debug' : 'error';
      this.log[level]({ messageId: id }, `It stays with its source, unsettled: ${messageOf(error)}`);
    };
    return (given) => {
      const work = adapt ? adapt(given) : given;
      try {
        const running = this.run(instruments.work?.(work) ?? work, processor, isInput);
        return running?.catch((error: unknown) => unsettled(work, error));
      } catch (error) {
        return unsettled(work, error);
      }
    };
  }

  private run(work: Work, processor: Processor, isInput = false): MaybePromise<void> {
    const around = this.environment.observer?.around;
    if (!around) return this.runner?.run(work, processor, isInput);
    return around(this.site(), work, (given) => this.runner?.run(given, processor, isInput));
  }

  /** A target that must be closed is, once: by its step, or else with the stage. */
  private track(target: Target): Target {
    if (!target.close) return target;
    const close = async (): Promise<void> => {
      if (!this.closable.delete(tracked)) return;
      await target
        .close?.()
        .catch((error: unknown) => this.log.warn(`Cannot close an endpoint: ${messageOf(error)}`));
    };
    const tracked = { send: target.send.bind(target), request: target.request.bind(target), close };
    this.closable.add(tracked);
    return tracked;
  }

  private async assemble(): Promise<Runner> {
    const { route, name: stage, log, environment } = this;
    const { graph, plan, connections, clock, observer, trace, instruments } = environment;
    const { settings, fleet } = graph;
    const handlers = new Handlers(route, settings);
    const inputQueues: Pick<Feed, 'source' | 'adapt'>[] = [];
    const services: EndpointServices = {
      ...servicesOf(environment, stage),
      log,
      retryDelays: retryDelaysOf(route, settings),
      home: graph.queueReadBy(route)?.broker,
      partHeld: async (batches, wait) => this.batches?.held(batches, wait),
      async failedInputs({ concurrency, timeout }, adapt) {
        const queue = await openSideQueue(
          { step: 'from', kind: 'message', concurrency, timeout },
          undefined,
          services,
        );
        inputQueues.push({ source: queue.source, adapt });
        return queue;
      },
    };

    const duties = plan.dutiesOf(route);
    this.batches =
      duties.carries.size > 0 ? new BatchReporter(stage, duties, await services.store(), clock) : undefined;
    const source = await openSource(route.from, services);
    const outputId: Toolkit['outputId'] = ({ path, step, message }, part) =>
      derivedId(stage, source.name, part === undefined ? path + step : `${path}${step}#${part}`, message.id);
    const shared = { stage, settings, clock, log, outputId };
    const { batches, resources } = this;
    const runner = new Runner({
      ...shared,
      handlers,
      batches,
      observer,
      use: resources.use,
      now: () => clock.now(),
    });

    const compile = compiler(
      {
        ...shared,
        ordered: source.concurrency === 1,
        attempts: handlers.policy.attempts,
        store: connections.store,
        target: async (endpoint, purpose) => {
          if (purpose === 'forward' && source.url)
            throw new ConfigError(
              'An HTTP caller cannot be handed to another stage. Use request in place of forward',
            );
          const open = () => openTarget(endpoint, services, purpose);
          const target = await (instruments.target?.(endpoint, purpose, open) ?? open());
          return this.track(observer?.watch?.(siteOf(stage, endpoint, graph), purpose, target) ?? target);
        },
        lender: (endpoint) => openLender(endpoint, services),
        checkDynamicUri: (start, options, given) => checkDynamicUri(start, { options, given }, fleet),
        sideQueue: (options) =>
          openSideQueue(
            { concurrency: source.concurrency, timeout: source.timeout, ...options },
            source.deadQueue,
            services,
          ),
        feed: (feeder, processor) => this.feeds.push({ source: feeder, processor }),
        run: (work, processor) => this.run(work, processor),
        partHeld: (stack, wait) => services.partHeld(stack, wait),
        batchesBehind: (steps) => plan.batchesBehind(steps),
        backlogCheck: (batch) => backlogCheck(plan.wayOf(batch), graph, connections),
        observeGroups: (step, counts) => observer?.groups?.(stage, step, counts),
      },
      {
        steps: [
          ...(trace ? [logSteps] : []),
          ...(instruments.step ? [instruments.step(stage)] : []),
          ...handlers.wrappers,
        ],
        block: instruments.block,
      },
    );
    const processor = await compile.compile(route.steps, ignore);
    await handlers.compile(compile);
    this.feeds.unshift(
      ...[{ source }, ...inputQueues].map((input) => ({ ...input, processor, isInput: true })),
    );
    await resources.open(route.resources, instruments.resource);
    return runner;
  }
}

export async function urlOf(stages: readonly Stage[], route: string): Promise<string> {
  const url = await stages.find(({ name }) => name === route)?.url();
  if (url === undefined) throw new ConfigError(`No route named '${route}' is serving HTTP here`);
  return url;
}
