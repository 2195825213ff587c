import { type Endpoint, toEndpoint } from '../../../core/endpoint.ts';
import { ConfigError } from '../../../core/errors.ts';
import { type Format, openCodecs } from '../../../core/format.ts';
import type { Untyped } from '../../../core/message.ts';
import { parseOptions } from '../../../core/options.ts';
import type { Settings } from '../../../core/settings.ts';
import type { Scheme } from '../../scheme.ts';
import type { Location } from '../../uri.ts';
import type { HttpResponse } from '../messages.ts';
import { urlOf } from '../url.ts';
import { clientOptions, type HttpOptions } from './options.ts';
import { requestHeads } from './request.ts';
import { withLoginFilled } from './values.ts';

function callingOf({ label }: Location, endpoint: Endpoint, settings: Settings) {
  const options = parseOptions(clientOptions, withLoginFilled(endpoint.options, settings), label, settings);
  return { url: urlOf(endpoint, settings), options };
}

export const httpClient: Scheme = {
  ownsQuery: true,
  sendOptions: Object.keys(clientOptions.shape),

  addressing(location, settings, endpoint) {
    const { url, options } = callingOf(location, endpoint, settings);
    const headOf = requestHeads(url, { ...options, passThrough: false }, settings);
    return async (output, context) => {
      const head = await headOf(output, context);
      return { ...head, url: head.url.href, timeout: options.timeout };
    };
  },

  async target(location, services, endpoint, purpose) {
    if (purpose === 'forward')
      throw new ConfigError(`${location.label} cannot take over a request. Use request`);
    const { url, options } = callingOf(location, endpoint, services.settings);
    const codecs = await openCodecs(endpoint, services.settings);
    const { HttpTarget } = await import('./target.ts');
    return new HttpTarget(url, { ...options, ...codecs }, services);
  },
};

type Bytes = AsyncIterable<Uint8Array>;
type Contract<In, Reply> = HttpOptions<NoInfer<In>> & {
  readonly request?: Format<In>;
  readonly reply?: Format<never, Reply>;
};

/** A URL to call, with its options and the formats of both directions. */
export function http<In = unknown>(
  url: string,
  options: Contract<In, never> & ({ readonly as: 'response' } | { readonly passThrough: true }),
): Endpoint<In, never, HttpResponse<Bytes>>;
export function http<In = unknown, Reply = Bytes>(
  url: string,
  options: Contract<In, Reply> & { readonly as: 'stream' },
): Endpoint<In, never, Reply>;
export function http<In = unknown, Reply = Untyped>(
  url: string,
  options?: Contract<In, Reply>,
): Endpoint<In, never, Reply>;
export function http(url: string, { request, reply, ...options }: Contract<never, unknown> = {}): Endpoint {
  return toEndpoint({ uri: url, options: {}, format: request, replyFormat: reply }, options);
}
