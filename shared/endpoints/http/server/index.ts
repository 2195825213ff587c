import { type Endpoint, toEndpoint } from '../../../core/endpoint.ts';
import { ConfigError } from '../../../core/errors.ts';
import { type Format, openCodecs } from '../../../core/format.ts';
import type { Untyped } from '../../../core/message.ts';
import { parseOptions } from '../../../core/options.ts';
import type { Scheme } from '../../scheme.ts';
import type { Location } from '../../uri.ts';
import type { Form } from '../messages.ts';
import { parseAddress } from './address.ts';
import { type HttpServerOptions, serverOptions } from './options.ts';

const addressOf = (location: Location) =>
  parseAddress(`${location.scheme}://${location.address()}`, location.label);

export const httpServing: Scheme = {
  listensAt: addressOf,
  borrowsQueue: (location) => String(location.options('later').later) === 'true',

  folders(location, reading) {
    const { spool } = reading ? location.options('spool') : { spool: undefined };
    return typeof spool === 'string' ? [spool] : [];
  },

  async source(location, services, endpoint) {
    const address = addressOf(location);
    const options = parseOptions(serverOptions, location.options(), location.label);
    const serving = { ...options, ...(await openCodecs(endpoint, services.settings)) };
    if (options.later && (options.as !== 'body' || address.path.endsWith('*')))
      throw new ConfigError(
        `${location.label}: 'later' puts the body in a queue, so it takes no form, stream or *`,
      );
    if (options.as === 'form' && serving.codec)
      throw new ConfigError(`${location.label}: a form has no request format`);
    const pages = options.later
      ? await (await import('./later.ts')).laterPages(address.path, serving, services)
      : [await (await import('./plain.ts')).plainPage(address.path, serving)];
    const { HttpSource } = await import('./source.ts');
    return new HttpSource(address, pages, options, services);
  },
};

type Contract<Body> = HttpServerOptions & { readonly request?: Format<never, Body>; readonly reply?: Format };

/** An address to serve, as in `'http://:8080/orders/:id'`, with the formats of both directions. */
export function httpServer(
  url: string,
  options: Contract<never> & { readonly as: 'form' },
): Endpoint<never, Form>;
export function httpServer<Body = AsyncIterable<Uint8Array> | undefined>(
  url: string,
  options: Contract<Body> & { readonly as: 'stream' },
): Endpoint<never, Body>;
export function httpServer<Body = Untyped>(url: string, options?: Contract<Body>): Endpoint<never, Body>;
export function httpServer(url: string, { request, reply, ...options }: Contract<unknown> = {}): Endpoint {
  return toEndpoint({ uri: url, options: {}, format: request, replyFormat: reply }, options);
}
