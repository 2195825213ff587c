import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Callback, Resource } from '../core/context.ts';
import type { DeployOptions } from '../core/deployment.ts';
import type { Duration } from '../core/duration.ts';
import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import { type ErrorChoice, type ErrorOf, toErrorMatch } from '../core/error-match.ts';
import { ConfigError } from '../core/errors.ts';
import type { BodyCheck, Content, Format } from '../core/format.ts';
import { type HeaderValue, type Message, PROPERTY, type Untyped } from '../core/message.ts';
import { checkName } from '../core/options.ts';
import type { RetryOptions } from '../core/retry-policy.ts';
import type { Placeholder } from '../core/settings.ts';
import type { AnyCallback, Branch, Computed, Handler, Merge, RouteDefinition } from '../core/steps.ts';
import type { FileBody } from '../endpoints/file/body.ts';
import type { FileTargetOptions } from '../endpoints/file/options.ts';
import type { HttpOptions } from '../endpoints/http/client/options.ts';
import type { QueueTargetOptions, RequestOptions } from '../endpoints/queue/options.ts';
import type { AggregateOptions } from '../patterns/aggregate.ts';
import type { CircuitBreakerOptions } from '../patterns/circuit-breaker/index.ts';
import type { FetchOptions, StoreOptions, Ticket } from '../patterns/claim-check.ts';
import type { DelayOptions } from '../patterns/delay.ts';
import type { Allowed } from '../patterns/dynamic/uris.ts';
import type { Batch, GatherOptions, StreamedBatch } from '../patterns/gather.ts';
import type { IdempotentOptions } from '../patterns/idempotent/guard.ts';
import type { LoadBalanceOptions } from '../patterns/load-balance.ts';
import type { LogOptions } from '../patterns/log.ts';
import type { MulticastOptions } from '../patterns/multicast.ts';
import type { PollOptions } from '../patterns/poll-enrich.ts';
import type { ResequenceOptions } from '../patterns/resequence.ts';
import type { RetryInPlaceOptions } from '../patterns/retry-in-place.ts';
import type { SplitBlockOptions } from '../patterns/split/block.ts';
import type { SplitOptions } from '../patterns/split/index.ts';
import type { ThrottleOptions } from '../patterns/throttle/index.ts';
import { type Draft, toSteps } from './drafts.ts';
import type {
  Aggregated,
  CatchOptions,
  Caught,
  Chunked,
  ChunkSize,
  EachFits,
  EnrichOptions,
  Fetched,
  From,
  IfFits,
  Keyed,
  LoopOptions,
  Merging,
  OnCompletionOptions,
  OnErrorOptions,
  ResultsOf,
  Stored,
  Test,
} from './types.ts';

type Head = Omit<RouteDefinition, 'steps' | 'handlers'> & { readonly handlers: readonly Handler<Draft>[] };
type Scope = 'route' | 'block';

/** A whole route, which a fleet runs as one stage. */
export type Route<Body> = Steps<Body, 'route'>;
/** The steps of one branch. */
export type Block<Body> = Steps<Body, 'block'>;

/** Writes a block's steps. One that is kept in a variable is a reusable piece of route, for `pipe`. */
export type Piece<In, Out = In> = (block: Block<In>) => Block<Out>;
/** A block whose result nothing reads. */
export type Effect<In> = (block: Block<In>) => { readonly types?: { within: 'block' } };
/** Its second argument gives the error, with its type, from a message in the block. */
type Recovery<In, Instance, Result> = (block: Block<In>, caught: Caught<Instance>) => Result;
type Parts<Body, Item> = Callback<Body, Iterable<Item> | AsyncIterable<Item>>;

export type Handling<Instance> =
  | [options: OnErrorOptions<Instance>]
  | [steps: Recovery<Untyped, Instance, ReturnType<Effect<never>>>, options?: OnErrorOptions<Instance>];

/** A chain of steps whose current body is a `Body`. Every method returns a new chain, and leaves this one as it was. */
export class Steps<in out Body, Within extends Scope> {
  /** Never present: it only carries the types. */
  declare readonly types?: { body: Body; within: Within };

  /** @internal */
  constructor(
    private readonly head: Head | undefined,
    private readonly drafts: readonly Draft[],
  ) {
    Object.freeze(this);
  }

  /** @internal The route as frozen, plain data. */
  get definition(): RouteDefinition {
    const head = this.routeHead('definition');
    return Object.freeze({ ...head, ...toSteps(`The route '${head.name}'`, this.drafts, head.handlers) });
  }

  /** Makes the callback's result the body. */
  map<Next>(callback: Callback<Body, Next>): Steps<Next, Within> {
    return this.add({ kind: 'map', callback: untyped('map', callback) });
  }

  /** Calls the callback for its effect, and waits for it. A retry or a redelivery calls it again. */
  tap(callback: Callback<Body, unknown>): Steps<Body, Within> {
    return this.add({ kind: 'tap', callback: untyped('tap', callback) });
  }

  /** Ends the route, with success, for a message that fails the test. */
  filter<Narrow extends Body>(
    test: (message: Message<Body>) => message is Message<Narrow>,
  ): Steps<Narrow, Within>;
  filter(test: Test<Body>): Steps<Body, Within>;
  filter(test: Test<Body>): Steps<Body, Within> {
    return this.add({ kind: 'filter', callback: computed('filter', test) });
  }

  /** Rejects a message whose body does not fit the schema, and makes the schema's output the body. */
  validate<Schema extends StandardSchemaV1>(
    schema: Schema,
  ): Steps<StandardSchemaV1.InferOutput<Schema>, Within>;
  /** Rejects a message that fails the test. The reason may hold expressions. */
  validate(test: Test<Body>, reason?: string): Steps<Body, Within>;
  /** Rejects a message whose body fails the check, such as `xsd()`. The body stays as it is. */
  validate(check: BodyCheck): Steps<Body, Within>;
  validate(check: unknown, reason?: string): unknown {
    return this.add({ kind: 'validate', check, reason });
  }

  /** Ends the route, with success. A request is answered with the body as it is. */
  stop(): Steps<never, Within> {
    return this.add({ kind: 'stop' });
  }

  /** Sets a header, which travels with the message. `undefined` takes it off. */
  setHeader(
    name: string,
    value: HeaderValue | undefined | Callback<Body, HeaderValue | undefined>,
  ): Steps<Body, Within> {
    return this.add({ kind: 'setHeader', name, value });
  }

  /** Takes off the headers whose names match, in any case. `*` and `?` are wildcards. */
  removeHeaders(
    patterns: string | readonly string[],
    { except = [] }: { readonly except?: string | readonly string[] } = {},
  ): Steps<Body, Within> {
    return this.add({ kind: 'removeHeaders', patterns: [patterns].flat(), except: [except].flat() });
  }

  /** Sets a property, which stays in this process. */
  setProperty(
    name: string,
    value: Callback<Body, unknown> | HeaderValue | bigint | Date | undefined,
  ): Steps<Body, Within> {
    return this.add({ kind: 'setProperty', name, value });
  }

  /** Logs a line, with the stage and the message's id. Text may hold expressions. */
  log(text: string | Callback<Body, string>, options: LogOptions = {}): Steps<Body, Within> {
    return this.add({ kind: 'log', text: computed('log', text), options: { ...options } });
  }

  /** Waits. A long wait is held by the broker, and the message goes on from here as a unit of work of its own. */
  delay(
    duration: Duration | Placeholder | From<Body, Duration>,
    options: DelayOptions = {},
  ): Steps<Body, Within> {
    return this.add({ kind: 'delay', duration, options: { ...options } });
  }

  /** Adds the steps of a reusable piece, as if they were written here. */
  pipe<Next>(piece: Piece<Body, Next>): Steps<Next, Within> {
    return new Steps(this.head, [...this.drafts, ...branchOf('pipe', piece).steps]);
  }

  /** Takes the first branch whose test holds, then goes on with the steps after the choice. */
  choice<Out, Rest>(build: (choice: Choice<Body, never>) => Branches<Out, Rest>): Steps<Out | Rest, Within> {
    const built = build(new Choice([]));
    if (!(built instanceof Branches))
      throw new ConfigError('choice: the callback must return the choice that it is given');
    return this.add({ kind: 'choice', branches: built.branches });
  }

  /** Runs the block again and again, each time with the last one's result. The property `loopIndex` counts from 0. */
  loop<Next extends Body>(block: Piece<Body, Next>, options: LoopOptions<Body>): Steps<Body, Within> {
    return this.add({ kind: 'loop', options: { ...options }, branches: [branchOf('loop', block)] });
  }

  /** Gives each branch a copy, and goes on when all have succeeded: with the message as it was, or with `merge`'s result. */
  multicast<const Each extends readonly (Effect<Body> | Endpoint | string)[], Next = Body>(
    branches: Each & NoInfer<EachFits<Each, Body>>,
    options: MulticastOptions & Merging<Body, ResultsOf<Each, Body>, Next> = {},
  ): Steps<Next, Within> {
    if (!Array.isArray(branches) || branches.length === 0)
      throw new ConfigError('multicast takes a list of branches');
    const all = branches.map((branch: unknown) => sendOrBranch('multicast', branch));
    return this.add({ kind: 'multicast', branches: all, options: { ...options } });
  }

  /** Sends a copy, or runs a block on one, beside the route. Only the acknowledgement waits for it. */
  wireTap<In = unknown>(target: IfFits<Body, In, Endpoint<In>> | string | Effect<Body>): Steps<Body, Within> {
    return this.add({ kind: 'wireTap', branches: [sendOrBranch('wireTap', target)] });
  }

  /** Sends the message and goes on with it unchanged, once the send is durable. */
  to<In = unknown>(
    target: IfFits<Body, In, Endpoint<In>> | string,
    options?: QueueTargetOptions<Body> | FileTargetOptions<Body> | HttpOptions<Body>,
  ): Steps<Body, Within> {
    return this.add({ kind: 'to', endpoint: toEndpoint(target as Endpoint | string, options) });
  }

  /** As `to`, and hands the duty to answer this request to the stage that reads the queue. */
  forward<In = unknown>(target: IfFits<Body, In, Endpoint<In>> | string): Steps<Body, Within> {
    return this.add({ kind: 'forward', endpoint: toEndpoint(target as Endpoint | string) });
  }

  /** Sends the message and waits. The reply becomes the body, and its headers are added. */
  request<Reply = Untyped, In = unknown>(
    target: IfFits<Body, In, Endpoint<In, unknown, Reply>> | string,
    options?: RequestOptions | HttpOptions<Body>,
  ): Steps<Reply, Within> {
    return this.add({ kind: 'request', endpoint: toEndpoint(target as Endpoint | string, options) });
  }

  /** Asks an endpoint something about the message, and merges the reply into the body. */
  enrich<In = unknown, Reply = Untyped, Next = Reply>(
    target: Endpoint<In, unknown, Reply> | string,
    options: EnrichOptions<Body, NoInfer<In>, NoInfer<Reply>, Next>,
  ): Steps<Next, Within> {
    const { request, merge, cache, ...rest } = options as Extract<Draft, { kind: 'enrich' }>;
    return this.add({ kind: 'enrich', endpoint: toEndpoint(target, rest), request, merge, cache });
  }

  /** Takes one file from a folder, and lets it go with this message. It is the next body by default, or undefined if none came. */
  pollEnrich<Next = FileBody | undefined>(
    source: `file:${string}`,
    options?: PollOptions & Merging<Body, Message<FileBody> | undefined, Next>,
  ): Steps<Next, Within>;
  /** Takes one message, which is let go with this one. Its body, or undefined if none came, is the next by default. */
  pollEnrich<Found = Untyped, Next = Found | undefined>(
    source: Endpoint<unknown, Found> | string,
    options?: PollOptions & Merging<Body, Message<NoInfer<Found>> | undefined, Next>,
  ): Steps<Next, Within>;
  pollEnrich(source: Endpoint | string, given: object = {}): Steps<unknown, Within> {
    const { merge, ...options } = given as { merge?: Merge };
    return this.add({ kind: 'pollEnrich', source: toEndpoint(source), merge, options });
  }

  /** Sends to one of the endpoints, or with `request` asks one. */
  loadBalance<In = unknown, Reply = Untyped, const Asks extends boolean = false>(
    targets: IfFits<Body, In, readonly (Endpoint<In, unknown, Reply> | string)[]>,
    options: LoadBalanceOptions & Keyed<Body> & { readonly request?: Asks } = {},
  ): Steps<Asks extends true ? Reply : Body, Within> {
    if (!Array.isArray(targets)) throw new ConfigError('loadBalance takes a list of endpoints');
    const endpoints = targets.map((target: Endpoint | string) => toEndpoint(target));
    return this.add({ kind: 'loadBalance', endpoints, options: { ...options } });
  }

  /** As `to`, with a URI that has expressions, whose values are escaped. A whole URI from the message needs `allow`. */
  toD(uri: string | Callback<Body, string>, options?: Allowed & HttpOptions<Body>): Steps<Body, Within> {
    return this.add({ kind: 'toD', uri: computed('toD', uri), options: { ...options } });
  }

  /** As `request`, with a URI as for `toD`. */
  requestD<Reply = Untyped>(
    uri: string | Callback<Body, string>,
    options?: Allowed & HttpOptions<Body>,
  ): Steps<Reply, Within> {
    return this.add({ kind: 'requestD', uri: computed('requestD', uri), options: { ...options } });
  }

  /** As `multicast`, to URIs that the message gives. With a `merge`, each is requested. */
  recipientList<Next = Body>(
    uris: From<Body, readonly string[] | string>,
    options: Required<Allowed> & MulticastOptions & Merging<Body, (Untyped | undefined)[], Next>,
  ): Steps<Next, Within> {
    return this.add({ kind: 'recipientList', uri: computed('recipientList', uris), options: { ...options } });
  }

  /** Requests the URIs that the message gives, in turn, each with the reply of the one before. */
  routingSlip<Reply = Untyped>(
    uris: From<Body, readonly string[] | string>,
    options: Required<Allowed>,
  ): Steps<Reply, Within> {
    return this.add({ kind: 'routingSlip', uri: computed('routingSlip', uris), options: { ...options } });
  }

  /** Runs the block once per part, and goes on when all have succeeded: with the message as it was, or with `merge`'s result. */
  split<Item, Result, Next = Body, const Chunk extends ChunkSize = undefined>(
    parts: Parts<Body, Item>,
    block: Piece<Chunked<Item, Chunk>, Result>,
    options?: SplitBlockOptions & { readonly chunk?: Chunk } & Merging<Body, (Result | undefined)[], Next>,
  ): Steps<Next, Within>;
  /** Runs the later steps once per part. Each part is a unit of work, which is retried or dead-lettered alone. */
  split<Item, const Chunk extends ChunkSize = undefined>(
    parts: Parts<Body, Item>,
    options?: SplitOptions & { readonly chunk?: Chunk },
  ): Steps<Chunked<Item, Chunk>, Within>;
  split(parts: Parts<Body, unknown>, second: object = {}, third?: object): Steps<unknown, Within> {
    const callback = untyped('split', parts);
    if (typeof second === 'function')
      return this.add({
        kind: 'splitBlock',
        callback,
        branches: [branchOf('split', second)],
        options: { ...third },
      });
    const { batch, ...options } = second as SplitOptions;
    if (batch !== undefined) checkName('batch', batch);
    return this.add({ kind: 'split', callback, batch, options });
  }

  /** Collects messages by key, across all replicas. The later steps run once per finished group. */
  aggregate<const As extends 'bodies' | 'messages' = 'bodies', const Stream extends boolean = false>(
    options: AggregateOptions<Body> & { readonly as?: As; readonly stream?: Stream },
  ): Steps<Aggregated<Body, As, Stream>, Within> {
    return this.add({ kind: 'aggregate', options: { ...options } });
  }

  /** Collects the parts of the split with this batch name. The later steps run once per batch. */
  gather<const Stream extends boolean = false>(
    batch: string,
    options: GatherOptions & { readonly stream?: Stream } = {},
  ): Steps<Stream extends true ? StreamedBatch<Body> : Batch<Body>, Within> {
    return this.add({ kind: 'gather', batch: checkName('batch', batch), options: { ...options } });
  }

  /** Runs the later steps for each key's messages in the order of their positions, one at a time in the whole fleet. */
  resequence(
    options: ResequenceOptions & Keyed<Body> & { readonly position: From<Body> },
  ): Steps<Body, Within> {
    return this.add({ kind: 'resequence', options: { ...options } });
  }

  /** Holds messages back to a rate or a concurrency, for each key, in the whole fleet. */
  throttle(options: ThrottleOptions & Keyed<Body>): Steps<Body, Within> {
    return this.add({ kind: 'throttle', options: { ...options } });
  }

  /** Ends the route for a key that is done, in the whole fleet. A key is done once its unit of work has succeeded. */
  idempotent(options?: IdempotentOptions & Keyed<Body>): Steps<Body, Within>;
  /** Skips the block for a key that is done, in the whole fleet. A key is done when the block is. */
  idempotent(block: Effect<Body>, options?: IdempotentOptions & Keyed<Body>): Steps<Body, Within>;
  idempotent(first: object = {}, options?: object): Steps<Body, Within> {
    if (typeof first === 'function')
      return this.add({
        kind: 'idempotentBlock',
        options: { ...options },
        branches: [branchOf('idempotent', first)],
      });
    if (typeof first !== 'object' || options !== undefined)
      throw new ConfigError('idempotent takes options, as in { by }, or a block and then options');
    return this.add({ kind: 'idempotent', options: { ...first } });
  }

  /** Puts the body in Redis, and makes a small ticket the body. */
  claimCheck(operation: 'store', options?: StoreOptions): Steps<Stored<Body>, Within>;
  /** Turns a ticket back into its body. */
  claimCheck(operation: IfFits<Body, Ticket, 'fetch'>, options?: FetchOptions): Steps<Fetched<Body>, Within>;
  claimCheck(operation: unknown, options?: object): unknown {
    return this.add({ kind: 'claimCheck', operation: String(operation), options: { ...options } });
  }

  /** Runs the block. If it fails, the first `catch` that fits runs in its place, with the message as it was before. */
  try<Out, Recovered>(
    block: Piece<Body, Out>,
    handle: (catches: Catches<Body, never>) => Branches<Recovered, never>,
  ): Steps<Out | Recovered, Within> {
    const built: unknown = typeof handle === 'function' && handle(new Catches([]));
    if (!(built instanceof Branches) || built.branches.length === 0)
      throw new ConfigError('try takes a block, and then a callback that returns its catch or finally');
    return this.add({ kind: 'try', branches: [branchOf('try', block), ...built.branches] });
  }

  /** Runs the block again after a short wait if it fails, without running the route again. */
  retryInPlace<Next>(block: Piece<Body, Next>, options: RetryInPlaceOptions = {}): Steps<Next, Within> {
    return this.add({
      kind: 'retryInPlace',
      branches: [branchOf('retryInPlace', block)],
      options: { ...options },
    });
  }

  /** Fails the block with `Timeout` if it takes longer. Its signal is aborted, and none of its steps runs after that. */
  timeout<Next>(duration: Duration | Placeholder, block: Piece<Body, Next>): Steps<Next, Within> {
    return this.add({ kind: 'timeout', branches: [branchOf('timeout', block)], options: { duration } });
  }

  /** Runs the block's SQL in one transaction, which is committed if the block succeeds. Its other effects are not undone. */
  transaction<Next>(block: Piece<Body, Next>): Steps<Next, Within> {
    return this.add({ kind: 'transaction', branches: [branchOf('transaction', block)] });
  }

  /** Stops running the block for a while, in this process, when too many runs fail. `fallback` then runs, as after a failure. */
  circuitBreaker<Out, Instead = never>(
    block: Piece<Body, Out>,
    {
      fallback,
      ...options
    }: CircuitBreakerOptions & { readonly fallback?: Recovery<Body, unknown, Block<Instead>> } = {},
  ): Steps<Out | Instead, Within> {
    const others = fallback ? [{ ...branchOf('fallback', fallback), role: 'fallback' as const }] : [];
    return this.add({
      kind: 'circuitBreaker',
      branches: [branchOf('circuitBreaker', block), ...others],
      options,
    });
  }

  /** Writes the body as bytes, or as a stream of them. */
  marshal<In>(format: IfFits<Body, In, Format<In>>): Steps<Content, Within> {
    return this.add({ kind: 'marshal', format: format as Format });
  }

  /** Reads a body of text, bytes or a file. */
  unmarshal<Out>(format: IfFits<Body, Content | string, Format<never, Out>>): Steps<Out, Within> {
    return this.add({ kind: 'unmarshal', format: format as Format });
  }

  /** Names the step before. Name a step that holds state, or sends, to keep its ids through edits of the route. */
  id(id: string): Steps<Body, Within> {
    const last = this.drafts.at(-1);
    if (!last) throw new ConfigError(`id('${id}') must follow a step`);
    return new Steps(this.head, this.drafts.with(-1, { ...last, id: checkName('step', id) }));
  }

  /** Sets the policy for all the route's units of work, wherever it stands. Failed requests are then retried too. */
  retry(this: Route<Body>, options: RetryOptions): Steps<Body, Within> {
    const head = this.routeHead('retry');
    if (head.retry) throw new ConfigError(`The route '${head.name}' has two retry policies`);
    return new Steps({ ...head, retry: Object.freeze({ ...options }) }, this.drafts);
  }

  /** Says what to do about these errors, or errors that they caused, wherever it stands. Its steps run when retries are spent. */
  onError<const Errors extends ErrorChoice>(
    this: Route<Body>,
    errors: Errors,
    ...handling: Handling<ErrorOf<Errors>>
  ): Steps<Body, Within> {
    return this.addHandler(errorHandler(errors, handling));
  }

  /** Runs the block on a copy when the route's input has succeeded, or has failed for good, before that is let go. */
  onCompletion(
    this: Route<Body>,
    block: Effect<Untyped>,
    options: OnCompletionOptions = {},
  ): Steps<Body, Within> {
    return this.addHandler({
      kind: 'onCompletion',
      ...branchOf('onCompletion', block),
      options: { ...options },
    });
  }

  /** With false, the route starts only when it is named to `drover run`, or to `startRoute`. */
  autoStartup(this: Route<Body>, starts: boolean | Placeholder): Steps<Body, Within> {
    return new Steps({ ...this.routeHead('autoStartup'), autoStartup: starts }, this.drafts);
  }

  /** Sets the stage's replicas and their size, for `drover k8s`. */
  deploy(this: Route<Body>, options: DeployOptions): Steps<Body, Within> {
    const head = this.routeHead('deploy');
    return new Steps({ ...head, deploy: Object.freeze({ ...head.deploy, ...options }) }, this.drafts);
  }

  /** Opens the resources when the stage starts, for its callbacks to `use`. */
  uses(this: Route<Body>, ...resources: Resource<unknown>[]): Steps<Body, Within> {
    const head = this.routeHead('uses');
    return new Steps({ ...head, resources: [...head.resources, ...resources] }, this.drafts);
  }

  private add<Next>(draft: Draft): Steps<Next, Within> {
    return new Steps(this.head, [...this.drafts, draft]);
  }

  private addHandler<Where extends Scope>(handler: Handler<Draft>): Steps<Body, Where> {
    const head = this.routeHead(handler.kind);
    return new Steps({ ...head, handlers: [...head.handlers, handler] }, this.drafts);
  }

  private routeHead(method: string): Head {
    if (!this.head) throw new ConfigError(`${method} belongs to the whole route, not to a branch`);
    return this.head;
  }
}

/** The branches of a choice or a try. They leave a body of `Out`; a message that takes none keeps its `Rest`. */
class Branches<Out, Rest> {
  /** Never present: it only carries the types. */
  declare readonly types?: { out: Out; rest: Rest };

  /** @internal */
  readonly branches: readonly Branch<Draft>[];

  /** @internal */
  constructor(branches: readonly Branch<Draft>[]) {
    this.branches = branches;
  }
}

class Choice<Body, Out> extends Branches<Out, Body> {
  /** Adds a branch for the messages that pass the test, and have taken no earlier branch. */
  when<Narrow extends Body, Next>(
    test: (message: Message<Body>) => message is Message<Narrow>,
    block: Piece<Narrow, Next>,
  ): Choice<Body, Out | Next>;
  when<Next>(test: Test<Body>, block: Piece<Body, Next>): Choice<Body, Out | Next>;
  when(test: Test<Body>, block: unknown): unknown {
    return new Choice([...this.branches, { test: computed('when', test), ...branchOf('choice', block) }]);
  }

  /** Adds the branch for all other messages. Without it, they go on unchanged. */
  otherwise<Next>(block: Piece<Body, Next>): Branches<Out | Next, never> {
    return new Branches([...this.branches, branchOf('choice', block)]);
  }
}

class Catches<Body, Out> extends Branches<Out, never> {
  /** Catches these errors, or errors that they caused. An outage is caught only by a class of outages. */
  catch<Next, const Errors extends ErrorChoice>(
    errors: Errors,
    block: Recovery<Body, ErrorOf<Errors>, Block<Next>>,
    { when }: CatchOptions<ErrorOf<Errors>> = {},
  ): Catches<Body, Out | Next> {
    if (typeof block !== 'function')
      throw new ConfigError('catch takes the errors and then a block, as in catch(Error, (b) => ...)');
    return new Catches([
      ...this.branches,
      { match: toErrorMatch('catch', errors, when), ...branchOf('catch', block) },
    ]);
  }

  /** Runs on a copy after any outcome. */
  finally(block: Effect<Body>): Branches<Out, never> {
    return new Branches([...this.branches, { role: 'finally', ...branchOf('finally', block) }]);
  }
}

export function errorHandler<Instance>(errors: unknown, [first, second]: Handling<Instance>): Handler<Draft> {
  const { when, ...options } = (typeof first === 'function' ? second : first) ?? {};
  const { steps } = typeof first === 'function' ? branchOf('onError', first) : { steps: [] };
  return { kind: 'onError', match: toErrorMatch('onError', errors, when), options, steps };
}

const caught: Caught<unknown> = ({ properties }) => properties[PROPERTY.error];

export function branchOf(step: string, build: unknown): Branch<Draft> {
  const block: unknown =
    typeof build === 'function' &&
    (build as Recovery<unknown, unknown, unknown>)(new Steps(undefined, []), caught);
  if (!(block instanceof Steps) || block['head'])
    throw new ConfigError(`${step}: a branch must return the block that it is given`);
  return { steps: block['drafts'] };
}

const sendOrBranch = (step: string, given: unknown): Branch<Draft> =>
  typeof given === 'function'
    ? branchOf(step, given)
    : { steps: [{ kind: 'to', endpoint: toEndpoint(given as Endpoint | string) }] };

function untyped<Body>(step: string, callback: Callback<Body, unknown>): AnyCallback {
  if (typeof callback !== 'function') throw new ConfigError(`${step} takes a function`);
  return callback as AnyCallback;
}

const computed = <Body>(step: string, given: Callback<Body, unknown> | string): Computed => {
  if (typeof given === 'string' || typeof given === 'function') return given as Computed;
  throw new ConfigError(
    `${step} takes a function or an expression${step === 'recipientList' ? '. For a fixed list, use multicast' : ''}`,
  );
};
