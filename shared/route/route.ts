import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import type { ErrorChoice, ErrorOf } from '../core/error-match.ts';
import type { Untyped } from '../core/message.ts';
import { checkName } from '../core/options.ts';
import type { Handler } from '../core/steps.ts';
import type { FileBody } from '../endpoints/file/body.ts';
import type { FileSourceOptions } from '../endpoints/file/options.ts';
import type { HttpServerOptions } from '../endpoints/http/server/options.ts';
import type { QueueSourceOptions } from '../endpoints/queue/options.ts';
import type { CronOptions, TimerOptions } from '../endpoints/timer/index.ts';
import type { Tick } from '../endpoints/timer/source.ts';
import { errorHandler, type Handling, type Route, Steps } from './builder.ts';
import type { Draft } from './drafts.ts';

export interface RouteStart {
  /** Reads the files of a folder, all that one look finds as one message. */
  from(uri: `file:${string}`, options: FileSourceOptions & { readonly batch: true }): Route<FileBody[]>;
  /** Reads the files of a folder. */
  from(uri: `file:${string}`, options?: FileSourceOptions): Route<FileBody>;
  /** Ticks at a fixed rate, once for the whole fleet. */
  from(uri: `timer:${string}`, options?: TimerOptions): Route<Tick>;
  /** Ticks by a cron schedule, once for the whole fleet. */
  from(uri: `cron:${string}`, options?: CronOptions): Route<Tick>;
  /** Serves HTTP. For formats, a form or a stream, use `httpServer`. */
  from<Body = Untyped>(
    uri: `http${'' | 's'}://${string}`,
    options?: Omit<HttpServerOptions, 'as'>,
  ): Route<Body>;
  /** Reads an endpoint. A URI says nothing of its bodies: give their type as in `from<Order>(uri)`, or use a handle. */
  from<Body = Untyped>(
    source: Endpoint<unknown, Body> | string,
    options?: QueueSourceOptions<NoInfer<Body>> & FileSourceOptions,
  ): Route<Body>;
}

/** Begins a route. Its name is the name of its stage. */
export function route(name: string): RouteStart {
  checkName('route', name);
  return {
    from: <Body>(source: Endpoint | string, options?: object): Route<Body> =>
      new Steps(
        { name, from: toEndpoint(source, options), retry: undefined, resources: [], handlers: [] },
        [],
      ),
  };
}

export interface FleetHandler {
  readonly kind: 'onError';
  /** @internal */
  readonly handler: Handler<Draft>;
}

/** As a route's `onError`, for a fleet's `onError` list. It is for the errors that a route has no handler of its own for. */
export function onError<const Errors extends ErrorChoice>(
  errors: Errors,
  ...handling: Handling<ErrorOf<Errors>>
): FleetHandler {
  return { kind: 'onError', handler: errorHandler(errors, handling) };
}
