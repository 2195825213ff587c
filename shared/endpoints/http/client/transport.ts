import { Readable } from 'node:stream';
import { unescape } from 'node:querystring';
import type { Dispatcher } from 'undici';
import { systemClock } from '../../../core/clock.ts';
import { formatDuration } from '../../../core/duration.ts';
import { codeOf, ConfigError, DroverError, messageOf, Timeout } from '../../../core/errors.ts';
import type { Content } from '../../../core/format.ts';
import { unlessAborted } from '../../../core/maybe-async.ts';
import type { Share } from '../../../core/sharing.ts';
import { isPlainObject } from '../../../core/values.ts';
import { chunksOf } from '../../../formats/content.ts';
import { parseJson } from '../../../formats/json.ts';
import { NamedContent } from '../../../formats/named-content.ts';
import type { EndpointServices } from '../../scheme.ts';
import { FORM_TYPE } from '../bodies.ts';
import { headerText, HttpError, type HttpHeaders } from '../messages.ts';
import { parseUrl, shown } from '../url.ts';
import { shareDispatcher } from './dispatcher.ts';
import { Login, usualGrant } from './login.ts';
import type { Grant, LoginSettings, TransportSettings } from './options.ts';
import { Reply } from './reply.ts';

export interface Call {
  readonly url: URL;
  readonly method: string;
  readonly headers: HttpHeaders;
  readonly body?: Content | undefined;
  readonly signal?: AbortSignal | undefined;
  /** The reply may take any time, as long as no pause in it is longer than this. Zero is any pause. */
  readonly longestPause?: number | undefined;
  /** A redirect is the result, and is not followed. */
  readonly verbatim?: boolean;
  /** It is for another server than the endpoint's, which gets none of its credentials. */
  readonly anonymous?: boolean;
}

const MOST_REDIRECTS = 5;

const basic = (user: string, password = ''): string =>
  `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;

const canRepeat = ({ body }: Call): boolean =>
  !body || body instanceof Uint8Array || body instanceof NamedContent;

function adviceFor(error: unknown): string {
  const code = codeOf(error) ?? '';
  if (/SELF_SIGNED|^UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)) return ". Give its CA in the option 'ca'";
  const refusedUs = /^ERR_SSL_.*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)/.test(code);
  return refusedUs ? ". It may want a client certificate, in the options 'cert' and 'key'" : '';
}

/** Makes calls with an endpoint's connections and credentials. */
export class Transport {
  private readonly dispatcher: Share<Dispatcher>;
  private readonly login: Share<Login> | undefined;

  /** The settings' placeholders have been filled. */
  constructor(
    private readonly settings: TransportSettings,
    { sharing, clock }: EndpointServices,
  ) {
    const { user, password, token, login } = settings;
    if ([user, token, login].filter(Boolean).length > 1)
      throw new ConfigError('Give one of user, token and login');
    if (password && !user) throw new ConfigError("The option 'password' needs 'user'");
    if (token && !/^[\x21-\x7e]+$/.test(token))
      throw new ConfigError("The option 'token' has a space, or is not ASCII");
    if (login) parseUrl(login.url, "The login's url");
    this.dispatcher = shareDispatcher(settings, sharing);
    this.login = login && sharing.take(['login', login, String(login.read)], () => new Login(clock));
  }

  /** Follows redirects only within the server, since the call's headers, and any list of allowed URIs, were for that. */
  async call(first: Call): Promise<Reply> {
    for (let [call, hops] = [first, 0]; ; hops++) {
      const reply = await this.authenticated(call);
      const { status } = reply;
      const location = headerText(reply.headers.location);
      const url = location && URL.canParse(location, call.url.href) ? new URL(location, call.url) : undefined;
      if (call.verbatim || url?.origin !== call.url.origin || hops === MOST_REDIRECTS) return reply;

      const reads = call.method === 'GET' || call.method === 'HEAD';
      const repeats =
        status === 307 || status === 308 ? canRepeat(call) : reads && [301, 302, 303].includes(status);
      if (!repeats && status !== 303) return reply;
      await reply.start();
      [url.username, url.password] = [call.url.username, call.url.password];
      const headers = Object.entries(call.headers).filter(([name]) => !name.startsWith('content-'));
      call = repeats
        ? { ...call, url }
        : { ...call, url, method: 'GET', body: undefined, headers: Object.fromEntries(headers) };
    }
  }

  async close(): Promise<void> {
    await this.login?.release();
    await this.dispatcher.release();
  }

  private async authenticated(call: Call): Promise<Reply> {
    const { user, password, token, login } = this.settings;
    const { username, password: inUrl } = call.url;
    if (call.anonymous) return this.send(call, undefined);
    if (!login || !this.login) {
      const own = token ? `Bearer ${token}` : user && basic(user, password);
      return this.send(call, own ?? (username ? basic(unescape(username), unescape(inUrl)) : undefined));
    }
    for (let isRepeat = false; ; isRepeat = true) {
      const granted = await this.login.value.token(() => this.logIn(login));
      const reply = await this.send(call, `Bearer ${granted}`);
      if (reply.status !== 401 || isRepeat) return reply;
      this.login.value.refused(granted);
      const error = await reply.asError();
      // A stream has been used up, so it is the route that must run again.
      if (!canRepeat(call)) throw worthRetrying(error.message, error);
    }
  }

  private async logIn({ url, json, form, user, password, read = usualGrant }: LoginSettings): Promise<Grant> {
    const text = form ? new URLSearchParams(form).toString() : json && JSON.stringify(json);
    const headers = {
      accept: 'application/json',
      'content-type': text && (form ? FORM_TYPE : 'application/json'),
    };
    const call = { url: parseUrl(url), method: 'POST', headers, body: text ? Buffer.from(text) : undefined };
    const reply = await this.send(call, user && basic(user, password));
    // It says nothing of the message. And its body may quote the credentials.
    if (!reply.ok)
      throw worthRetrying(`The login, ${reply.label}, answered ${reply.status}`, await reply.asError());
    const answer = (await reply.start()).toString();
    let body: unknown;
    try {
      body = parseJson(answer);
    } catch {
      throw new HttpError(`The login, ${reply.label}, did not answer with JSON`);
    }
    return read(isPlainObject(body) ? body : { token: body });
  }

  private async send(call: Call, authorization: string | undefined): Promise<Reply> {
    const { url, method, body, longestPause } = call;
    const { timeout } = this.settings;
    const label = `${method} ${shown(url)}`;
    const late = () => new Timeout(`${label} did not answer within ${formatDuration(timeout)}`);
    const explain = (error: unknown): unknown => {
      if (error instanceof DroverError || call.signal?.aborted) return error;
      if (/^UND_ERR_(HEADERS|BODY)_TIMEOUT$/.test(codeOf(error) ?? '')) return late();
      return new HttpError(`${label} failed: ${messageOf(error)}${adviceFor(error)}`, { cause: error });
    };

    const control = new AbortController();
    const abort = (): void => control.abort(call.signal?.reason);
    call.signal?.throwIfAborted();
    call.signal?.addEventListener('abort', abort);
    const streams = body !== undefined && !(body instanceof Uint8Array);
    // Networks live in real time.
    const cancelTimer = streams ? undefined : systemClock.after(timeout, () => control.abort(late()));
    const end = (): void => {
      cancelTimer?.();
      call.signal?.removeEventListener('abort', abort);
    };
    try {
      const length = body instanceof NamedContent ? { 'content-length': String(body.size) } : {};
      const request = this.dispatcher.value.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method,
        headers: { ...length, ...call.headers, ...(authorization && { authorization }) },
        body: streams ? Readable.from(chunksOf(body), { objectMode: false }) : body,
        signal: control.signal,
        headersTimeout: timeout,
        bodyTimeout: longestPause ?? timeout,
      });
      // The library hears of an abort only once the call has a connection.
      const response = await unlessAborted(request, control.signal);
      if (longestPause !== undefined) cancelTimer?.();
      response.body.once('close', end);
      return new Reply(label, response.statusCode, response.headers, response.body, explain);
    } catch (error) {
      end();
      throw explain(error);
    }
  }
}

const worthRetrying = (message: string, { status, headers, body, retryAfter }: HttpError): HttpError =>
  new HttpError(message, { status, headers, body, retryAfter, retryable: true });
