import type { Context } from '../../../core/context.ts';
import type { Answer, Output } from '../../../core/endpoint.ts';
import type { Exchange, Target } from '../../../core/exchange.ts';
import type { Codecs, Content } from '../../../core/format.ts';
import { HEADER } from '../../../core/headers.ts';
import { isPlainObject } from '../../../core/values.ts';
import { encodeBody } from '../../../formats/by-value.ts';
import type { EndpointServices } from '../../scheme.ts';
import { decodeHttpBody, FORM_TYPE } from '../bodies.ts';
import {
  endToEnd,
  headerText,
  HttpResponse,
  type HttpHeaders,
  idempotencyKey,
  toMessageHeaders,
} from '../messages.ts';
import { RawBody } from '../raw-body.ts';
import type { ClientSettings } from './options.ts';
import type { Reply } from './reply.ts';
import { requestHeads } from './request.ts';
import { Transport } from './transport.ts';
import { formOf } from './values.ts';

export class HttpTarget implements Target {
  private readonly transport: Transport;
  private readonly headOf: ReturnType<typeof requestHeads>;
  private readonly as: ClientSettings['as'];

  constructor(
    url: URL,
    private readonly options: ClientSettings & Codecs,
    services: EndpointServices,
  ) {
    this.headOf = requestHeads(url, options, services.settings);
    this.transport = new Transport(options, services);
    this.as = options.passThrough ? 'response' : options.as;
  }

  async send(output: Output, context: Context): Promise<void> {
    const reply = await this.call(output, context, 'body');
    if (!reply.ok) throw await reply.asError();
    await reply.start();
  }

  async request(output: Output, context: Context, from?: Exchange): Promise<Answer> {
    const { as } = this;
    const reply = await this.call(output, context, as);
    if (!reply.ok && as !== 'response') throw await reply.asError();
    const { status, contentType } = reply;
    const headers = { ...toMessageHeaders(reply.headers), [HEADER.httpStatus]: status };
    if (as === 'body') {
      const body = await reply.read(this.options.maxSize, (bytes) =>
        decodeHttpBody(bytes, contentType, this.options.replyCodec),
      );
      return { body, headers, contentType: body instanceof Uint8Array ? contentType : undefined };
    }
    // One that no step reads would keep its connection.
    from?.onEnd(() => reply.discard());
    if (as === 'stream') {
      const { replyCodec } = this.options;
      const stream = new RawBody(() => reply.stream());
      return replyCodec
        ? { body: await replyCodec.decode(stream), headers }
        : { body: stream, headers, contentType };
    }
    return {
      body: new HttpResponse({
        status,
        headers: endToEnd(reply.headers),
        body: new RawBody(() => reply.raw()),
      }),
      headers,
    };
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  private async call(output: Output, context: Context, as: ClientSettings['as']): Promise<Reply> {
    const { passThrough, timeout } = this.options;
    const { method, url, headers } = await this.headOf(output, context);
    const reads = method === 'GET' || method === 'HEAD';
    const content = reads ? undefined : await this.encode(output, context, headers);
    // The caller's own headers describe only the bytes that it sent.
    const sameBytes =
      content !== undefined && output.message.body instanceof RawBody && output.message.body.isRequest;
    const stale = passThrough &&
      !sameBytes && {
        'content-length': undefined,
        'content-encoding': undefined,
        'content-type': content?.type,
      };
    return this.transport.call({
      method,
      url,
      headers: {
        ...(as !== 'response' && { 'accept-encoding': 'gzip, br' }),
        ...(!passThrough && { 'content-type': content?.type, ...(!reads && idempotencyKey(output.id)) }),
        ...headers,
        ...stale,
      },
      body: content?.bytes,
      signal: context.signal,
      longestPause: as === 'body' ? undefined : timeout,
      verbatim: as === 'response',
    });
  }

  private async encode(
    { message, contentType }: Output,
    context: Context,
    headers: HttpHeaders,
  ): Promise<{ bytes: Content; type: string } | undefined> {
    const { body } = message;
    const { codec } = this.options;
    if (body === undefined) return undefined;
    if (!codec && isPlainObject(body) && headerText(headers['content-type']).startsWith(FORM_TYPE))
      return { bytes: Buffer.from(formOf(body)), type: FORM_TYPE };
    const encoded = await encodeBody(body, codec, contentType, { message, context });
    return { bytes: encoded.content, type: encoded.contentType };
  }
}
