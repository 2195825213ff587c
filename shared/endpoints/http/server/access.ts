// Who may call.
import { hash, timingSafeEqual } from 'node:crypto';
import { headerText } from '../messages.ts';
import { isPreflight, type Visit } from './listener.ts';
import type { ServingSettings } from './options.ts';
import { type Outgoing, Refusal } from './outgoing.ts';

const digest = (text: string): Buffer => hash('sha256', text, 'buffer');

/** It takes the same time however much of the token is right. */
export const hasBearer = (authorization: string | undefined, token: string): boolean =>
  timingSafeEqual(digest(/^Bearer +(.*)$/i.exec(authorization ?? '')?.[1] ?? ''), digest(token));

/** Throws for a caller that may not. Returns the answer to a browser's preflight, and otherwise nothing. */
export function admit(
  { request, incoming, response }: Visit,
  { cors, token }: ServingSettings,
): Outgoing | undefined {
  const { headers } = request;
  const origin = headerText(headers.origin);
  const allowed = cors?.includes('*')
    ? '*'
    : cors?.find((each) => each.replace(/\/$/, '') === origin) && origin;
  if (cors) response.setHeader('vary', 'Origin');
  if (origin && allowed) {
    response.setHeader('access-control-allow-origin', allowed);
    response.setHeader('access-control-expose-headers', '*');
  }
  // A browser sends a form to any site without asking first, so leaving the headers out would not keep a page away.
  const isOwn = URL.canParse(origin) && new URL(origin).host === headers.host;
  if (origin && !allowed && !isOwn)
    throw new Refusal(403, "This page's origin may not call. See the option cors");
  if (isPreflight(request)) {
    const asked = (what: string) => headers[`access-control-request-${what}`];
    return {
      status: 204,
      headers: {
        'access-control-allow-methods': asked('method'),
        'access-control-allow-headers': asked('headers'),
        'access-control-max-age': '600',
      },
    };
  }
  if (token !== undefined && !hasBearer(headerText(headers.authorization), token))
    throw new Refusal(401, 'It needs a valid bearer token', { 'www-authenticate': 'Bearer' });
  // It is this server's secret, which a gateway must not pass on.
  if (token !== undefined) delete incoming.headers.authorization;
  return undefined;
}
