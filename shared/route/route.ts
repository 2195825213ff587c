import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import type { Untyped } from '../core/message.ts';
import { checkName } from '../core/options.ts';
import type { FileBody } from '../endpoints/file/body.ts';
import type { FileSourceOptions } from '../endpoints/file/options.ts';
import type { QueueSourceOptions } from '../endpoints/queue/options.ts';
import { type Route, Steps } from './builder.ts';

export interface RouteStart {
  /** Reads the files of a folder. */
  from(uri: `file:${string}`, options?: FileSourceOptions): Route<FileBody>;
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
      new Steps({ name, from: toEndpoint(source, options), retry: undefined, resources: [] }, []),
  };
}
