import type { Clock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import { ConfigError, ignore, messageOf, Unavailable } from '../core/errors.ts';
import type { Exchange, Processor } from '../core/exchange.ts';
import { derivedId } from '../core/ids.ts';
import { once } from '../core/maybe-async.ts';
import type { Poller } from '../core/poller.ts';
import { retryPolicy } from '../core/retry-policy.ts';
import type { RouteDefinition } from '../core/steps.ts';
import type { RunWork, Source } from '../core/work.ts';
import { openPartsQueue } from '../endpoints/queue/parts-queue.ts';
import type { EndpointServices } from '../endpoints/scheme.ts';
import { openSource, openTarget } from '../endpoints/schemes.ts';
import { backlogCheck } from '../fleet/backlog.ts';
import type { BatchPlan } from '../fleet/batch-plan.ts';
import type { Connections } from '../fleet/connections.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import { BatchReporter } from '../patterns/groups/batch-reporter.ts';
import type { Toolkit } from '../patterns/pattern.ts';
import { compile } from '../route/compile.ts';
import { Gate } from './gate.ts';
import type { Observer } from './observer.ts';
import { Resources } from './resources.ts';
import { Runner } from './runner.ts';

/** What the stages of one process share. */
export interface StageEnvironment {
  readonly graph: FleetGraph;
  readonly plan: BatchPlan;
  readonly connections: Connections;
  readonly clock: Clock;
  readonly log: Logger;
  readonly observer: Observer | undefined;
}

/** One route at work: its sources, the compiled steps that each feeds, and the runner that settles their work. */
export class Stage {
  readonly name: string;
  private readonly log: Logger;
  private readonly resources: Resources;
  /** The route's own source is first. */
  private readonly feeds: { source: Source; processor: Processor }[] = [];
  private runner: Runner | undefined;
  private batches: BatchReporter | undefined;
  private stallReports: Poller | undefined;

  constructor(
    readonly route: RouteDefinition,
    private readonly environment: StageEnvironment,
  ) {
    this.name = route.name;
    this.log = environment.log.child({ stage: route.name });
    this.resources = new Resources({ log: this.log, settings: environment.graph.settings });
  }

  get ready(): boolean {
    return this.runner !== undefined && this.feeds.every(({ source }) => source.ready);
  }

  get inFlight(): number {
    return this.runner?.inFlight ?? 0;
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
      this.feeds.map(async ({ source, processor }) =>
        source.start(gate.intake(source.concurrency, this.runnerFor(processor))),
      ),
    );
  }

  /** Takes no more work, and waits for what it has. */
  readonly drain = once(() => Promise.all(this.feeds.map(({ source }) => source.stop())));

  /** Gives up what is running. Its sources stop too, or they would take work only to hand it back. */
  interrupt(): void {
    this.drain().catch(ignore);
    this.runner?.interrupt();
  }

  close(): Promise<void> {
    void this.stallReports?.stop();
    return this.resources.close();
  }

  private runnerFor(processor: Processor): RunWork {
    return (work) => {
      const running = this.runner?.run(work, processor);
      return running?.catch((error: unknown) => {
        const level = error instanceof Unavailable ? 'debug' : 'error';
        this.log[level]({ messageId: work.id }, `It stays with its source, unsettled: ${messageOf(error)}`);
      });
    };
  }

  private async assemble(): Promise<Runner> {
    const { route, name: stage, log } = this;
    const { graph, plan, connections, clock, observer } = this.environment;
    const { settings, fleet } = graph;
    const { broker, requester, store } = connections;
    const policy = retryPolicy(route.retry, settings);
    const services: EndpointServices = {
      retryDelays: policy.delays,
      stage,
      settings,
      clock,
      log,
      fleet,
      home: graph.queueReadBy(route)?.broker,
      broker,
      requester,
      subscriptionsOf: (topic) => graph.subscriptionsOf(topic),
      partHeld: async (batches, wait) => this.batches?.held(batches, wait),
    };

    const duties = plan.dutiesOf(route);
    this.batches =
      duties.carries.size > 0 ? new BatchReporter(stage, duties, await store(), clock) : undefined;
    const source = await openSource(route.from, services);
    const outputId = ({ path, step, message }: Exchange, part?: number): string =>
      derivedId(stage, source.name, part === undefined ? path + step : `${path}${step}#${part}`, message.id);
    const runner = new Runner({
      stage,
      policy,
      batches: this.batches,
      observer,
      outputId,
      clock,
      log,
      settings,
      use: this.resources.use,
    });

    const tools: Toolkit = {
      stage,
      settings,
      clock,
      log,
      outputId,
      store,
      ordered: source.concurrency === 1,
      compile: (steps, next) => compile(steps, next, tools),
      target: (endpoint, purpose) => openTarget(endpoint, services, purpose),
      partsQueue: (step, concurrency) =>
        openPartsQueue({ step, concurrency, deadQueue: source.deadQueue }, services),
      feed: (feeder, processor) => this.feeds.push({ source: feeder, processor }),
      run: (work, processor) => runner.run(work, processor),
      batchesBehind: (step) => plan.batchesBehind(step),
      backlogCheck: (batch) => backlogCheck(plan.wayOf(batch), graph, connections),
      observeGroups: (step, counts) => observer?.groups?.(stage, step, counts),
    };
    const processor = await tools.compile(route.steps, ignore);
    this.feeds.unshift({ source, processor });
    await this.resources.open(route.resources);
    return runner;
  }
}
