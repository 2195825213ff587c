import type { z } from 'zod';
import { type Endpoint, formatAndOptions, type HandleArguments, toEndpoint } from '../../../core/endpoint.ts';
import { ConfigError } from '../../../core/errors.ts';
import { openCodecs } from '../../../core/format.ts';
import { parseOptions } from '../../../core/options.ts';
import type { Settings } from '../../../core/settings.ts';
import type { Scheme } from '../../scheme.ts';
import { withLoginFilled } from '../client/values.ts';
import { urlOf } from '../url.ts';
import { eventOptions } from './options.ts';

function urlsOf(written: readonly string[], settings: Settings): URL[] {
  const urls = written.map((uri) => urlOf({ uri }, settings));
  if (new Set(urls.map(String)).size < urls.length) throw new ConfigError('sse has the same URL twice');
  return urls;
}

export const eventsScheme: Scheme = {
  borrowsQueue: () => true,
  ownsQuery: true,
  async source({ label }, services, endpoint) {
    const { settings } = services;
    const given = { urls: [endpoint.uri.replace(/^sse:/i, '')], ...endpoint.options };
    const options = parseOptions(eventOptions, withLoginFilled(given as object, settings), label, settings);
    const { codec } = await openCodecs(endpoint, settings);
    const { EventSource } = await import('./source.ts');
    return EventSource.open(urlsOf(options.urls, settings), options, codec, services);
  },
};

/** One stream of server-sent events, or many. Each event's data is a body: text, unless there is a format. */
export function sse<Body = string>(
  urls: string | readonly string[],
  ...rest: HandleArguments<never, Body, Omit<z.input<typeof eventOptions>, 'urls'>>
): Endpoint<never, Body> {
  const [format, options] = formatAndOptions('sse', rest);
  const uri = `sse:${typeof urls === 'string' ? urls : 'streams'}`;
  return toEndpoint({ uri, options: { urls: [urls].flat() }, format }, options) as Endpoint<never, Body>;
}
