import type { Callback, Resource } from '../core/context.ts';
import type { DeployOptions } from '../core/deployment.ts';
import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import type { Content, Format } from '../core/format.ts';
import type { HeaderValue, Message, Untyped } from '../core/message.ts';
import { checkName } from '../core/options.ts';
import type { RetryOptions } from '../core/retry-policy.ts';
import type { AnyCallback, RouteDefinition } from '../core/steps.ts';
import type { FileTargetOptions } from '../endpoints/file/options.ts';
import type { QueueTargetOptions, RequestOptions } from '../endpoints/queue/options.ts';
import type { AggregateOptions } from '../patterns/aggregate.ts';
import type { Batch, GatherOptions, StreamedBatch } from '../patterns/gather.ts';
import type { LogOptions } from '../patterns/log.ts';
import type { SplitOptions } from '../patterns/split/index.ts';
import { type Draft, type DraftBranch, toSteps } from './drafts.ts';
import type { Aggregated, EnrichOptions, IfFits } from './types.ts';

type Head = Omit<RouteDefinition, 'steps'>;
type Scope = 'route' | 'block';

/** A whole route, which a fleet runs as one stage. */
export type Route<Body> = Steps<Body, 'route'>;
/** The steps of one branch. */
export type Block<Body> = Steps<Body, 'block'>;

/** A chain of steps whose current body is a `Body`. Every method returns a new chain, and leaves this one as it was. */
export class Steps<Body, Within extends Scope> {
  /** Never present: it only carries the types. */
  declare readonly types?: { body: Body; within: Within };

  constructor(
    private readonly head: Head | undefined,
    private readonly drafts: readonly Draft[],
  ) {
    Object.freeze(this);
  }

  /** The route as frozen, plain data. */
  get definition(): RouteDefinition {
    const head = this.routeHead('definition');
    return Object.freeze({ ...head, steps: toSteps(head.name, this.drafts) });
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
  filter(test: Callback<Body, boolean>): Steps<Body, Within>;
  filter(test: Callback<Body, boolean>): Steps<Body, Within> {
    return this.add({ kind: 'filter', callback: untyped('filter', test) });
  }

  /** Sets a header, which travels with the message. `undefined` takes it off. */
  setHeader(
    name: string,
    value: HeaderValue | undefined | Callback<Body, HeaderValue | undefined>,
  ): Steps<Body, Within> {
    return this.add({ kind: 'setHeader', name, value });
  }

  /** Logs a line, with the stage and the message's id. */
  log(text: string | Callback<Body, string>, options: LogOptions = {}): Steps<Body, Within> {
    return this.add({
      kind: 'log',
      text: typeof text === 'string' ? text : untyped('log', text),
      options: { ...options },
    });
  }

  /** Takes the first branch whose test holds, then goes on with the steps after the choice. */
  choice<Out, Rest>(build: (choice: Choice<Body, never>) => Branches<Out, Rest>): Steps<Out | Rest, Within> {
    const built = build(new Choice([]));
    if (!(built instanceof Branches))
      throw new ConfigError('choice: the callback must return the choice that it is given');
    return this.add({ kind: 'choice', branches: built.branches });
  }

  /** Sends the message and goes on with it unchanged, once the send is durable. */
  to<In = unknown>(
    target: IfFits<Body, In, Endpoint<In>> | string,
    options?: QueueTargetOptions<Body> | FileTargetOptions<Body>,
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
    options?: RequestOptions,
  ): Steps<Reply, Within> {
    return this.add({ kind: 'request', endpoint: toEndpoint(target as Endpoint | string, options) });
  }

  /** Asks an endpoint something about the message, and merges the reply into the body. */
  enrich<In = unknown, Reply = Untyped, Next = Reply>(
    target: Endpoint<In, unknown, Reply> | string,
    options: EnrichOptions<Body, NoInfer<In>, NoInfer<Reply>, Next>,
  ): Steps<Next, Within> {
    const { request, merge, ...rest } = options as Extract<Draft, { kind: 'enrich' }>;
    return this.add({ kind: 'enrich', endpoint: toEndpoint(target, rest), request, merge });
  }

  /** Runs the later steps once per part. Each part is a unit of work, which is retried or dead-lettered alone. */
  split<Item>(
    parts: Callback<Body, Iterable<Item> | AsyncIterable<Item>>,
    { batch, ...options }: SplitOptions = {},
  ): Steps<Item, Within> {
    if (batch !== undefined) checkName('batch', batch);
    return this.add({ kind: 'split', callback: untyped('split', parts), batch, options });
  }

  /** Collects messages by key, across all replicas. The later steps run once per finished group. */
  aggregate<const Keep extends 'bodies' | 'messages' = 'bodies', const Stream extends boolean = false>(
    options: AggregateOptions<Body> & { readonly keep?: Keep; readonly stream?: Stream },
  ): Steps<Aggregated<Body, Keep, Stream>, Within> {
    return this.add({ kind: 'aggregate', options: { ...options } });
  }

  /** Collects the parts of the split with this batch name. The later steps run once per batch. */
  gather<const Stream extends boolean = false>(
    batch: string,
    options: GatherOptions & { readonly stream?: Stream } = {},
  ): Steps<Stream extends true ? StreamedBatch<Body> : Batch<Body>, Within> {
    return this.add({ kind: 'gather', batch: checkName('batch', batch), options: { ...options } });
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

  private routeHead(method: string): Head {
    if (!this.head) throw new ConfigError(`${method} belongs to the whole route, not to a branch`);
    return this.head;
  }
}

/** The branches of a choice. They leave a body of `Out`; a message that takes none keeps its `Rest`. */
export class Branches<Out, Rest> {
  /** Never present: it only carries the types. */
  declare readonly types?: { out: Out; rest: Rest };

  constructor(readonly branches: readonly DraftBranch[]) {}
}

export class Choice<Body, Out> extends Branches<Out, Body> {
  when<Next>(
    test: Callback<Body, boolean>,
    build: (block: Block<Body>) => Block<Next>,
  ): Choice<Body, Out | Next> {
    return new Choice([...this.branches, { test: untyped('when', test), steps: draftsOf(build) }]);
  }

  otherwise<Next>(build: (block: Block<Body>) => Block<Next>): Branches<Out | Next, never> {
    return new Branches([...this.branches, { steps: draftsOf(build) }]);
  }
}

function draftsOf<Body, Next>(build: (block: Block<Body>) => Block<Next>): readonly Draft[] {
  const block = build(new Steps(undefined, []));
  if (!(block instanceof Steps))
    throw new ConfigError('choice: a branch must return the block that it is given');
  return block['drafts'];
}

function untyped<Body>(step: string, callback: Callback<Body, unknown>): AnyCallback {
  if (typeof callback !== 'function') throw new ConfigError(`${step} takes a function`);
  return callback as AnyCallback;
}
