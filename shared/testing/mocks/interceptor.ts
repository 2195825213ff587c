import { type Clock, sleepUnless } from '../../core/clock.ts';
import type { Callback, Context } from '../../core/context.ts';
import { formatDuration, toMilliseconds } from '../../core/duration.ts';
import type { Answer, Endpoint, Output, Purpose } from '../../core/endpoint.ts';
import { ConfigError, ignore, Reject, Timeout } from '../../core/errors.ts';
import type { Exchange, Target } from '../../core/exchange.ts';
import { openCodec } from '../../core/format.ts';
import { once } from '../../core/maybe-async.ts';
import { EMPTY, type Message } from '../../core/message.ts';
import { copyOf } from '../../core/values.ts';
import type { FleetNames } from '../../endpoints/scheme.ts';
import { schemeOf } from '../../endpoints/schemes.ts';
import { locate } from '../../endpoints/uri.ts';
import { PLACE_SCHEME } from '../../endpoints/queue/places.ts';
import { unlessMisconfigured } from '../../fleet/local-routes.ts';
import { decodeBody, encodeBody } from '../../formats/by-value.ts';
import { whole } from '../../formats/content.ts';
import type { Surroundings } from '../message-test.ts';
import { labelOf, type Spelling, type UriPattern } from '../uri-match.ts';
import { Mock } from './mock.ts';
import type { Records } from './recorder.ts';
import type { Received } from './rows.ts';
import { snapshotOf } from './snapshot.ts';

export interface WatchOptions {
  /**
   * Whether a message whose id has come before is recorded again. By default it is, except in a simulation at a queue,
   * a topic or a folder: there the fleet promises only that a repeat can be recognised.
   */
  readonly repeats?: 'record' | 'ignore';
}

interface Watch<Kind extends Records = Records> extends WatchOptions {
  readonly pattern: UriPattern;
  readonly recorder: Kind;
}

export interface InterceptorSetup extends Surroundings {
  readonly clock: Clock;
  readonly simulated: boolean;
  spelling(): Spelling;
  fleet(): FleetNames;
  /** Hears every send and request of a route, before it is made. */
  calling(call: { endpoint: Endpoint; uri: string; purpose: Purpose; route: string; from: Exchange }): void;
}

interface Call extends Pick<Received<unknown>, 'uri' | 'options'> {
  readonly endpoint: Endpoint;
  readonly purpose: Purpose;
  readonly output: Output;
}

/** Stands between the routes and their endpoints, and gives calls to the mocks and spies that match. */
export class Interceptor {
  readonly watches: Watch[] = [];
  /** Faults of the test itself, which a route's handlers must not hide. */
  readonly problems = new Set<string>();
  /** The errors that mocks have thrown, and so the test knows of. */
  readonly staged = new Set<unknown>();
  private readonly matchers = new WeakMap<
    Watch,
    { spelling: Spelling; test: (endpoint: Endpoint) => boolean }
  >();

  constructor(private readonly setup: InterceptorSetup) {}

  /** The same one for every spelling of a pattern. */
  watch<Kind extends Records>(
    Kind: new (label: string, surroundings: Surroundings) => Kind,
    pattern: UriPattern,
    options: WatchOptions = {},
  ): Kind {
    const identityOf = (each: UriPattern): string => {
      try {
        return this.setup.spelling().identityOf(each);
      } catch {
        // Its setting may yet be given. The start reports it if not.
        return labelOf(each);
      }
    };
    const known = this.watches.find(
      (each): each is Watch<Kind> =>
        each.recorder.constructor === Kind && identityOf(each.pattern) === identityOf(pattern),
    );
    if (known) return Object.assign(known, options).recorder;
    const recorder = new Kind(
      `The ${Kind.name === Mock.name ? 'mock' : 'spy'} of ${labelOf(pattern)}`,
      this.setup,
    );
    this.watches.push({ ...options, pattern, recorder });
    return recorder;
  }

  /** A failed assertion inside a route is the test's failure, and not an error for the route to retry. */
  noteIfAssertion(error: unknown): void {
    if (error instanceof Error && (error.name === 'AssertionError' || 'matcherResult' in error))
      this.problems.add(`An assertion failed inside a route: ${error.message}`);
  }

  /** A real endpoint is opened, and so checked, unless a mock stands in for it. */
  async target(endpoint: Endpoint, purpose: Purpose, open: () => Promise<Target>): Promise<Target> {
    const uri = this.setup.spelling().nameOf(endpoint);
    if (uri.startsWith('mock:') && !this.mockOf(endpoint)) this.watch(Mock, uri);
    let opened: Promise<Target> | undefined;
    const real = once(() => (opened = open()));
    if (!this.mockOf(endpoint)) await real();
    const location = locate(endpoint, this.setup.settings());
    const addressing = unlessMisconfigured(() => schemeOf(location, this.setup.fleet()))?.addressing?.(
      location,
      this.setup.settings(),
      endpoint,
    );

    const call = async (output: Output, context: Context, from?: Exchange): Promise<Answer> => {
      const exchange = from as Exchange;
      const { step } = exchange;
      this.setup.calling({ endpoint, uri, purpose, route: context.stage, from: exchange });
      const watches = this.watchesOf(endpoint);
      let options: Received<unknown>['options'] = {};
      if (watches.length > 0) {
        options = { ...(await addressing?.(output, context)) };
        const { kept, onward } = await snapshotOf(output.message);
        output = { ...output, message: onward };
        for (const watch of watches)
          this.record(watch, { ...kept, id: output.id, route: context.stage, step, uri, options });
      }
      const mock = this.mockOf(endpoint);
      if (mock) return this.standIn(mock, { endpoint, uri, purpose, output, options }, exchange);
      const target = await real();
      if (purpose !== 'request') return target.send(output, context, from) as Promise<Answer>;
      const answer = target.request(output, context, from);
      // Its responder is then what is at work, if anything is.
      return PLACE_SCHEME.test(uri) ? exchange.unit.idleUntil(answer) : answer;
    };
    return { send: call, request: call, close: async () => (await opened?.catch(ignore))?.close?.() };
  }

  private watchesOf(endpoint: Endpoint): Watch[] {
    const spelling = this.setup.spelling();
    return this.watches.filter((watch) => {
      if (this.matchers.get(watch)?.spelling !== spelling)
        this.matchers.set(watch, { spelling, test: spelling.matcher(watch.pattern) });
      return this.matchers.get(watch)?.test(endpoint);
    });
  }

  /** Of several, the last to be made, so that a test can be more exact than its set-up. */
  private mockOf(endpoint: Endpoint): Watch<Mock> | undefined {
    return this.watchesOf(endpoint).findLast((watch): watch is Watch<Mock> => watch.recorder instanceof Mock);
  }

  private record({ recorder, repeats }: Watch, message: Received<unknown>): void {
    const recognised =
      this.setup.simulated && (PLACE_SCHEME.test(message.uri) || message.uri.startsWith('file:'));
    const ignores = repeats ? repeats === 'ignore' : recognised;
    if (!ignores || !recorder.received.some(({ id }) => id === message.id)) recorder.received.push(message);
  }

  private async standIn(
    watch: Watch<Mock>,
    { endpoint, uri, purpose, output, options }: Call,
    from: Exchange,
  ): Promise<Answer> {
    const { context } = from;
    const mock = watch.recorder;
    const call = ++mock.calls;
    const { format, replyFormat } = endpoint;
    const message = { ...output.message, id: output.id };
    // A body that the real endpoint could not have written fails here too.
    if (format || PLACE_SCHEME.test(uri)) await this.asBytes(message.body, format);

    const reply = mock.replyFor(call);
    if (!reply) {
      if (purpose !== 'request' || uri.startsWith('mock:')) return { body: message.body, headers: EMPTY };
      const problem = `${mock.label} has no reply for call ${call}, from ${context.stage}, step ${from.step}. Give it one with .reply(...)`;
      this.problems.add(problem);
      throw new Reject(problem);
    }
    const limit = purpose === 'request' ? (toMilliseconds(options.timeout) ?? Infinity) : Infinity;
    if (reply.after > 0)
      await from.unit.idleUntil(sleepUnless(this.setup.clock, Math.min(reply.after, limit), context.signal));
    if (reply.after >= limit) throw new Timeout(`No reply from '${uri}' within ${formatDuration(limit)}`);
    const { headers = EMPTY } = reply;
    let body = await this.resultOf(reply.value, message, context);
    if (purpose === 'forward')
      await from.caller?.answer({ id: output.id, message: { ...message, body, headers } });
    if (purpose === 'request' && replyFormat) body = await this.throughContract(mock, body, replyFormat);
    return { body, headers };
  }

  private async resultOf(value: unknown, message: Message, context: Context): Promise<unknown> {
    try {
      const result =
        typeof value === 'function'
          ? await (value as Callback<unknown, unknown>)(message, context)
          : copyOf(value);
      if (result instanceof Error) throw result;
      return result;
    } catch (error) {
      this.noteIfAssertion(error);
      this.staged.add(error);
      throw error;
    }
  }

  private async asBytes(body: unknown, format: Endpoint['format']) {
    const codec = format && (await openCodec(format, this.setup.settings()));
    return { codec, bytes: await whole((await encodeBody(body, codec)).content) };
  }

  private async throughContract(mock: Mock, body: unknown, format: Endpoint['format']): Promise<unknown> {
    try {
      const { codec, bytes } = await this.asBytes(body, format);
      return await decodeBody(bytes, codec);
    } catch (error) {
      if (error instanceof Reject || error instanceof ConfigError)
        this.problems.add(
          `${mock.label} gave a reply that does not fit the service's contract: ${error.message}`,
        );
      throw error;
    }
  }
}
