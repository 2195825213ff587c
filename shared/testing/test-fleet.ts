import { isTopic } from '../brokers/broker.ts';
import type { Resource } from '../core/context.ts';
import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import { ConfigError, ignore } from '../core/errors.ts';
import { openCodec } from '../core/format.ts';
import { once } from '../core/maybe-async.ts';
import { EMPTY, type Message, type Untyped } from '../core/message.ts';
import type { RequestOptions } from '../endpoints/queue/options.ts';
import { visibleHeaders } from '../endpoints/queue/wire.ts';
import { allRoutes, type AnyRoute, type Fleet } from '../fleet/fleet.ts';
import { decodeBody } from '../formats/by-value.ts';
import { Coverage } from '../operations/coverage.ts';
import { openBrowsable } from '../operations/browsable.ts';
import { Look } from '../operations/browse.ts';
import { Client, type MessageOptions, type SendOptions, withContract } from '../worker/client.ts';
import { urlOf } from '../worker/stage.ts';
import { Advice } from './advice.ts';
import type { DeadLetters } from './dead-letters.ts';
import { describeRetries, hintsOf } from './hints.ts';
import { checkLog, type LogLine, type LogPattern } from './logs.ts';
import type { WatchOptions } from './mocks/interceptor.ts';
import type { Surroundings } from './message-test.ts';
import { Mock } from './mocks/mock.ts';
import { Recorder, type Records } from './mocks/recorder.ts';
import { Notify } from './notify.ts';
import { failure } from './report.ts';
import { Rig, type TestFleetOptions } from './rig.ts';
import type { Simulation } from './simulation/crashing-crew.ts';
import type { UriPattern } from './uri-match.ts';
import type { VirtualClock } from './virtual-clock.ts';

const nameOf = (route: AnyRoute | string): string =>
  typeof route === 'string' ? route : route.definition.name;

/** A fleet in this process, on a virtual clock. Bodies pass through their formats, and retries and dead letters happen. */
export class TestFleet {
  /** Retries, timeouts, group deadlines, throttles and timers follow it. */
  readonly clock: VirtualClock;
  /** Every line that the stages have logged. */
  readonly logs: LogLine[];
  private readonly rig: Rig;
  private readonly client = once(() => new Client(this.rig.crew.home.environment));
  private readonly logChecks: { pattern: LogPattern; count: number | undefined; checked: boolean }[] = [];
  private sent = 0;
  private started = false;
  private stopped = false;

  /** @internal */
  constructor(
    fleet: Fleet,
    private readonly options: TestFleetOptions,
    simulation?: Simulation,
  ) {
    if (!Array.isArray((fleet as Partial<Fleet> | undefined)?.localRoutes))
      throw new ConfigError('testFleet takes a fleet. Make one with fleet({ name, routes })');
    ({ clock: this.clock, logs: this.logs } = this.rig = new Rig(fleet, options, simulation));
  }

  /** Takes the routes' calls to the endpoints that match, in their place. One that matches nothing fails the test. */
  mock<In = unknown, Reply = unknown>(
    endpoint: Endpoint<In, unknown, Reply> | string | RegExp,
    options?: WatchOptions,
  ): Mock<In, Reply> {
    return this.watch(Mock<In, Reply>, endpoint, options);
  }

  /** As `mock`, but the call is made too. */
  spy<In = unknown>(endpoint: Endpoint<In> | string | RegExp, options?: WatchOptions): Recorder<In> {
    return this.watch(Recorder<In>, endpoint, options);
  }

  /** What these routes give up. Any other dead letter fails the test. */
  deadLetters<Body = unknown>(route: AnyRoute | string = '*'): DeadLetters<Body> {
    this.rig.routesNamed(nameOf(route));
    return this.rig.graveyard.of(nameOf(route)) as DeadLetters<Body>;
  }

  /** With no count, at least one line must match. */
  expectLog(pattern: LogPattern, { count }: { readonly count?: number } = {}): this {
    this.logChecks.push({ pattern, count, checked: false });
    return this;
  }

  /** Changes a route for this test alone. Advice that matches nothing stops the start. */
  advise(route: AnyRoute | string, build: (advice: Advice) => Advice): this {
    const advice: unknown = build(new Advice());
    if (!(advice instanceof Advice))
      throw new ConfigError('advise: the callback must return the advice that it is given');
    this.rig.advise(nameOf(route), advice);
    return this;
  }

  /** Adds to the settings, or overrides some. */
  set(settings: NonNullable<TestFleetOptions['settings']>): this {
    this.rig.set(settings);
    return this;
  }

  /** Gives routes this value, and never opens the resource. */
  provide<T>(resource: Resource<T>, value: NoInfer<T>): this {
    this.rig.requireUnbuilt('A resource');
    this.rig.provided.set(resource, value);
    return this;
  }

  /** Begins a condition on what the routes have done, with no mock. */
  notify<Body = Untyped>(): Notify<Body> {
    const { rig } = this;
    return new Notify({
      journal: rig.journal,
      settings: () => rig.settings(),
      spelling: () => rig.spelling(),
      now: () => rig.now(),
      routesFrom: (pattern) => rig.routesFrom(pattern),
      routesNamed: (pattern) => rig.routesNamed(pattern),
      idle: (enough) => rig.idle(enough),
      advance: (duration, until) => rig.clock.advance(duration, until),
      hints: () => hintsOf(rig),
      checkReach: (label, pattern) => rig.checkWatch(label, pattern, rig.fleet),
    });
  }

  /** Resolves when the routes are taking work. Give advice, settings and resources first. */
  async start(): Promise<void> {
    if (this.started)
      throw new ConfigError('The fleet has been started before. Make a new one for each test');
    this.started = true;
    await this.rig.crew.start().catch(async (error: unknown) => {
      await this.rig.close().catch(ignore);
      throw error;
    });
    this.rig.pace.noteStart();
  }

  /** Resolves when the route is taking work, also one that does not start by itself. */
  async startRoute(name: string): Promise<void> {
    await this.rig.crew.startRoute(name);
  }

  /** Resolves when the route has finished the work that it had taken. It can be started again. */
  async stopRoute(name: string): Promise<void> {
    await this.rig.crew.stopRoute(name);
  }

  /** Resolves once the endpoint has the message. No mock takes it. */
  async send<In>(to: Endpoint<In> | string, body: NoInfer<In>, options?: SendOptions): Promise<void> {
    this.requireKnown(to);
    await this.answerTo(this.client().send(to, body, { id: this.nextId(), ...options }));
  }

  /** Sends to the option `defaultEndpoint`. */
  async sendBody(body: unknown, options?: SendOptions): Promise<void> {
    const { defaultEndpoint } = this.options;
    if (defaultEndpoint) return this.send(defaultEndpoint, body, options);
    const inputs = allRoutes(this.rig.fleet).map(({ from }) => from.uri);
    throw new ConfigError(
      `There is no default endpoint. Give testFleet the option defaultEndpoint, or use send(endpoint, body). The routes read: ${inputs.join(', ')}`,
    );
  }

  /** Resolves to the reply's body, or rejects with the responder's error. It does not move the clock. */
  async request<In, Reply = Untyped>(
    to: Endpoint<In, unknown, Reply> | string,
    body: NoInfer<In>,
    options?: MessageOptions & RequestOptions,
  ): Promise<Reply> {
    this.requireKnown(to);
    const reply = this.answerTo(this.client().request(to, body, { id: this.nextId(), ...options }));
    if (!this.rig.simulation) return reply;
    let over = false;
    reply
      .catch(ignore)
      .finally(() => (over = true))
      .catch(ignore);
    await this.rig.idle(() => Promise.resolve(over));
    return reply;
  }

  /** Resolves when no message is on its way and no route is running. What waits for the clock goes on waiting. */
  idle(): Promise<void> {
    return this.rig.idle();
  }

  /** Waits until the fleet is idle, and then throws for all that is not as expected. */
  async assertSatisfied(): Promise<void> {
    const { rig, recorders } = this;
    if (!this.started)
      throw failure('The fleet has not been started, so nothing can have happened. Call start first');
    await rig.idle();
    const quiet = Math.max(0, ...recorders.map(({ audit }) => audit.beginQuiet()));
    if (quiet > 0) await rig.clock.advance(quiet).then(() => rig.idle());
    const problems = [
      ...this.faults(),
      ...recorders.flatMap(({ audit }) => audit.problems()),
      ...this.logChecks.flatMap(
        (check) => ((check.checked = true), checkLog(this.logs, check.pattern, check.count)),
      ),
    ];
    if (problems.length > 0) throw failure([...problems, ...hintsOf(rig)].join('\n\n'));
  }

  /** The messages that wait in a queue, oldest first. They stay there. Dead letters that are read so are expected. */
  async messages<Out = Untyped>(queue: Endpoint<unknown, Out> | string): Promise<Message<Out>[]> {
    const { graph, connections } = this.rig.crew.home.environment;
    const endpoint = withContract(queue, graph);
    if (/^browse:/i.test(endpoint.uri)) {
      const kept: Message<Out>[] = [];
      for await (const { id = '', headers, body } of new Look(
        await openBrowsable(endpoint, { graph, connections }),
        { limit: Infinity },
      ))
        kept.push({ id, headers, body: body as Out, properties: EMPTY });
      return kept;
    }
    const place = graph.placeOf(endpoint);
    if (!place || isTopic(place.destination)) throw new ConfigError(`'${endpoint.uri}' is not a queue`);
    this.rig.graveyard.seenIn(place.destination.name);
    const broker = await connections.broker(place.broker);
    const codec = endpoint.format && (await openCodec(endpoint.format, graph.settings));
    const messages: Message<Out>[] = [];
    for await (const message of broker.browse(place.destination, { limit: Infinity })) {
      if (this.rig.simulation && messages.some(({ id }) => id === message.id)) continue;
      const body = (await decodeBody(message.body, codec, message.contentType)) as Out;
      messages.push({ id: message.id ?? '', body, headers: visibleHeaders(message), properties: EMPTY });
    }
    return messages;
  }

  /** Lets a route that serves HTTP be called, on a free loopback port. Until then, no port is open. */
  urlOf(route: string): Promise<string> {
    return urlOf(this.rig.crew.stages, route);
  }

  /** The steps and branches that this test has reached so far. */
  coverage(): Coverage {
    return new Coverage(this.rig.original).add(this.rig.probes.reached);
  }

  /** Gives up what is still running. It throws for a dead letter or a waiting retry that the test did not expect, and for an expectation that was never asserted. */
  async stop(): Promise<void> {
    const unchecked = [
      ...this.recorders.filter(({ audit }) => audit.isUnchecked()).map(({ label }) => label),
      ...(this.logChecks.some(({ checked }) => !checked) ? ['The log'] : []),
    ];
    const problems = [
      ...this.faults(),
      ...describeRetries(this.options.allowRetries ? [] : this.rig.retryingUnasked).map(
        (text) => `${text} If that is right, give testFleet allowRetries: true`,
      ),
      ...unchecked.map(
        (label) => `${label} has expectations that were never checked. Call assertSatisfied before stop`,
      ),
    ];
    const again = this.stopped;
    this.stopped = true;
    await this.rig.close();
    if (problems.length > 0 && !again) throw failure(problems.join('\n\n'));
  }

  /** For `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** @internal For a simulation, once its test has returned: lets the retries that faults have caused play out. */
  async playOut(): Promise<void> {
    if (this.stopped) return;
    await this.rig.idle();
    if (!this.options.allowRetries)
      await this.clock.advance('1h', () => this.rig.retryingUnasked.length === 0);
    await this.assertSatisfied();
  }

  private get recorders(): Records[] {
    return [...this.rig.interceptor.watches.map(({ recorder }) => recorder), ...this.rig.graveyard.recorders];
  }

  private nextId(): string {
    return `message-${++this.sent}`;
  }

  private watch<Kind extends Records>(
    kind: new (label: string, surroundings: Surroundings) => Kind,
    pattern: UriPattern,
    options?: WatchOptions,
  ): Kind {
    const recorder = this.rig.interceptor.watch(kind, pattern, options);
    this.rig.checkWatch(recorder.label, pattern);
    return recorder;
  }

  /** What fails a test whatever it expects. Each is reported once. */
  private faults(): string[] {
    const { interceptor, graveyard } = this.rig;
    const problems = [...interceptor.problems, ...graveyard.unexpected()];
    interceptor.problems.clear();
    return problems;
  }

  /** A typing mistake would otherwise pass any test of "nothing came out". */
  private requireKnown(to: Endpoint | string): void {
    const { graph } = this.rig.crew.home.environment;
    const place = graph.placeOf(toEndpoint(to));
    if (!place) return;
    const name = place.destination.name.replace(/\.(dead|suspect)$/, '');
    const owner = { ...place, destination: { ...place.destination, name } };
    if (!graph.describe(place) && !graph.describe(owner)) this.rig.routesFrom(to);
  }

  private answerTo<T>(call: Promise<T>): Promise<T> {
    return this.rig.pace.orStuck(call, () => ['the answer to the test.', ...hintsOf(this.rig)].join(' '));
  }
}

/** Runs a fleet's routes with no broker and no waiting. Call `start` first, and `stop` last. */
export function testFleet(fleet: Fleet, options: TestFleetOptions = {}): TestFleet {
  return new TestFleet(fleet, options);
}
