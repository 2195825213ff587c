import type { Context } from '../core/context.ts';
import { type Endpoint, type Output, toEndpoint } from '../core/endpoint.ts';
import { ConfigError, DroverError, ignore, invalid } from '../core/errors.ts';
import type { Target } from '../core/exchange.ts';
import { isHeaderValue } from '../core/headers.ts';
import { freshId } from '../core/ids.ts';
import { EMPTY, type Headers, type Untyped } from '../core/message.ts';
import { TargetCache } from '../core/target-cache.ts';
import { TaskGroup } from '../core/task-group.ts';
import { entryOf } from '../core/values.ts';
import type { QueueTargetOptions, RequestOptions } from '../endpoints/queue/options.ts';
import type { EndpointServices } from '../endpoints/scheme.ts';
import { openTarget } from '../endpoints/schemes.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import { type Environment, servicesOf } from './environment.ts';
import { hideSecrets } from './secrets.ts';
import { siteOf } from './site.ts';

export interface MessageOptions {
  /** Give one, so that a send which you repeat after a failure is recognised. The default is a fresh one. */
  readonly id?: string;
  readonly headers?: Headers;
}

type Fixed<Options> = { [Name in keyof Options]: Exclude<Options[Name], (...args: never[]) => unknown> };

export type SendOptions = MessageOptions & Fixed<Omit<QueueTargetOptions<unknown>, 'type'>>;

/** A URI gets the contract that the fleet has for its queue. */
export function withContract(target: Endpoint | string, graph: FleetGraph): Endpoint {
  if (typeof target !== 'string') return target;
  const place = graph.placeOf(toEndpoint(target));
  const { format, replyFormat } = (place && graph.describe(place)?.endpoint) ?? {};
  return { ...toEndpoint(target), format, replyFormat };
}

const endpointOptionsIn = (given: MessageOptions): SendOptions =>
  Object.fromEntries(Object.entries(given).filter(([name]) => name !== 'id' && name !== 'headers'));

/** Sends and requests from outside any route. */
export class Client {
  private readonly services: EndpointServices;
  private readonly context: Context;
  private readonly targets = new TargetCache();
  private readonly handles = new WeakMap<Endpoint, string>();
  private readonly calls = new TaskGroup();
  private closed = false;

  /** @internal */
  constructor(private readonly environment: Environment) {
    const { stage, log, settings, clock } = (this.services = servicesOf(environment, 'client'));
    const use = (): never => {
      throw new ConfigError('Resources are open only inside a stage');
    };
    this.context = {
      stage,
      log,
      settings,
      use,
      now: () => clock.now(),
      signal: new AbortController().signal,
    };
  }

  /** Resolves once the message is durable there. After a rejection it may have arrived all the same. */
  async send<In>(to: Endpoint<In> | string, body: NoInfer<In>, options: SendOptions = EMPTY): Promise<void> {
    await this.call(to, 'to', body, options, (target, output) => target.send(output, this.context));
  }

  /** Resolves to the reply's body, or rejects with the responder's error. */
  async request<In, Reply = Untyped>(
    to: Endpoint<In, unknown, Reply> | string,
    body: NoInfer<In>,
    options: MessageOptions & RequestOptions = EMPTY,
  ): Promise<Reply> {
    const answer = await this.call(to, 'request', body, options, (target, output) =>
      target.request(output, this.context),
    );
    return answer.body as Reply;
  }

  /** @internal Takes no more calls, and waits for those that are under way. */
  protected async finishCalls(): Promise<void> {
    this.closed = true;
    // Each failure has gone to its own caller.
    await this.calls.join().catch(ignore);
    await this.targets.trimTo(0);
  }

  private async call<T>(
    to: Endpoint | string,
    purpose: 'to' | 'request',
    body: unknown,
    given: MessageOptions,
    task: (target: Target, output: Output) => Promise<T>,
  ): Promise<T> {
    if (this.closed)
      throw new DroverError(
        'DROVER_STOPPED',
        'This fleet or client has been stopped, and takes no more calls',
      );
    const { id = freshId(), headers = EMPTY } = given;
    if (typeof id !== 'string' || id === '') throw invalid("A message's id must be text");
    const odd = Object.keys(headers).find((name) => !isHeaderValue(headers[name]));
    if (odd)
      throw invalid(
        `The header '${odd}' must be text, a number, a boolean, null or bytes, or lists and objects of them`,
      );

    const name = typeof to === 'string' ? to : entryOf(this.handles, to, freshId);
    const options = given === EMPTY ? EMPTY : endpointOptionsIn(given);
    const key = `${purpose} ${options === EMPTY ? '' : JSON.stringify(options)}\0${name}`;
    const call = this.targets.use(
      key,
      () => this.open(to, purpose, options),
      (target) => task(target, { id, message: { id, body, headers, properties: EMPTY } }),
    );
    this.calls.add(call);
    try {
      return await call;
    } catch (error) {
      throw hideSecrets(error, this.services.settings);
    }
  }

  private async open(
    to: Endpoint | string,
    purpose: 'to' | 'request',
    options: SendOptions,
  ): Promise<Target> {
    const { graph, observer } = this.environment;
    // A key may be a user's text, so it is given as a callback, whose result is never filled or evaluated.
    const { key } = options;
    const endpoint = toEndpoint(
      withContract(to, graph),
      key === undefined ? options : { ...options, key: () => key },
    );
    const target = await openTarget(endpoint, this.services, purpose);
    // Its URI may have been made from data.
    const site = siteOf(this.context.stage, endpoint, graph, true);
    return observer?.watch?.(site, purpose, target) ?? target;
  }
}
