import type { Context } from '../../../core/context.ts';
import type { Output } from '../../../core/endpoint.ts';
import { omitHeaders } from '../../../core/headers.ts';
import type { Settings } from '../../../core/settings.ts';
import { TRACE_HEADERS } from '../../../core/trace-context.ts';
import { endToEnd, httpRequest, type HttpHeaders } from '../messages.ts';
import type { ClientSettings } from './options.ts';
import { encodePairs, headersFrom, pairsFrom } from './values.ts';

export interface RequestHead {
  readonly method: string;
  readonly url: URL;
  readonly headers: HttpHeaders;
}

/** Makes the means to work out all of a message's call but its body. */
export function requestHeads(base: URL, options: ClientSettings, settings: Settings) {
  const [headersFor, queryFor] = [headersFrom(options, settings), pairsFrom(options.query, settings)];

  return async ({ message }: Output, context: Context): Promise<RequestHead> => {
    const url = new URL(base);
    const served = options.passThrough ? httpRequest(message) : undefined;
    if (served?.rest) url.pathname = `${url.pathname.replace(/\/$/, '')}/${served.rest}`;
    const added = encodePairs(await queryFor(message, context));
    url.search = [url.search.slice(1), served?.search.slice(1), added].filter(Boolean).join('&');
    return {
      url,
      method: options.method ?? served?.method ?? (message.body === undefined ? 'GET' : 'POST'),
      headers: {
        ...(served && (omitHeaders(endToEnd(served.headers), TRACE_HEADERS) as HttpHeaders)),
        ...(await headersFor(message, context)),
      },
    };
  };
}
