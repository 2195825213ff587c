// Plain HTTP: a request's body is the message's, and the route's last body is the answer.
import type { Context } from '../../../core/context.ts';
import type { Output } from '../../../core/endpoint.ts';
import type { Codecs } from '../../../core/format.ts';
import { isAsyncIterable } from '../../../core/values.ts';
import { encodeBody } from '../../../formats/by-value.ts';
import { Spool } from '../../../formats/spool.ts';
import { contentTypeIn, decodeHttpBody } from '../bodies.ts';
import {
  checkHeader,
  endToEnd,
  type HttpRequest,
  HttpResponse,
  REQUEST_PROPERTY,
  toMessageHeaders,
} from '../messages.ts';
import { RawBody } from '../raw-body.ts';
import { hasBody, type Limits, rawBytes, wholeBody } from './incoming.ts';
import type { ServerSettings } from './options.ts';
import { asRefusal, type Outgoing, Refusal, refusalReply } from './outgoing.ts';
import type { Page } from './source.ts';
import type { Conversation } from './work.ts';

export type Serving = ServerSettings & Codecs;

export const limitsOf = ({
  as = 'body',
  maxSize,
  transferTimeout,
}: Pick<ServerSettings, 'maxSize' | 'transferTimeout'> & { as?: string }): Limits => ({
  maxSize: maxSize ?? (as === 'body' ? 10 * 1024 ** 2 : 2 * 1024 ** 3),
  transferTimeout,
});

/** None of the message's headers is in it. */
async function resultOf(
  output: Output | undefined,
  context: Context | undefined,
  { replyCodec }: Serving,
): Promise<Outgoing> {
  if (!output) return { status: 204, headers: {} };
  const { message } = output;
  const {
    status,
    headers: given,
    body,
  } = message.body instanceof HttpResponse
    ? (message.body as HttpResponse)
    : new HttpResponse({ body: message.body });
  const isOwn = body !== message.body;
  const headers = isOwn ? endToEnd(given) : {};
  for (const [name, value] of Object.entries(headers)) checkHeader(name, value);
  if (body === undefined) return { status, headers: { ...headers, 'content-length': undefined } };
  const isBytes = body instanceof Uint8Array || isAsyncIterable(body);
  const codec = isOwn && (isBytes || status >= 300) ? undefined : replyCodec;
  const { content, contentType } = await encodeBody(
    body,
    codec,
    output.contentType,
    context && { message, context },
  );
  // What passes through says all that there is to say of itself.
  if (isOwn && body instanceof RawBody) return { status, headers, content };
  return {
    status,
    headers: { 'content-type': contentType, ...headers, 'content-length': undefined },
    content,
  };
}

export function conversationOf(request: HttpRequest, body: () => unknown, serving: Serving): Conversation {
  return {
    headers: { ...toMessageHeaders(request.headers), ...(request.params as Record<string, string>) },
    properties: { [REQUEST_PROPERTY]: request },
    contentType: serving.codec ? undefined : contentTypeIn(request.headers),
    body,
    result: (output, context) => resultOf(output, context, serving),
    failure: (error, reason, id) => refusalReply(asRefusal(error, reason), id),
  };
}

export function readBody(bytes: Uint8Array, { headers }: HttpRequest, { codec }: Serving): unknown {
  const contentType = contentTypeIn(headers);
  if (/^multipart\/form-data/i.test(contentType ?? ''))
    throw new Refusal(415, 'It does not take a multipart form');
  return decodeHttpBody(bytes, contentType, codec);
}

export async function plainPage(path: string, serving: Serving): Promise<Page> {
  const limits = { ...limitsOf(serving), maxParts: serving.maxParts };
  const { as, codec } = serving;
  const readForm = as === 'form' ? (await import('./form.ts')).readForm : undefined;
  return {
    path,
    methods: serving.method,
    async answer(visit, _, run) {
      const runWith = (body: () => unknown) => run(conversationOf(visit.request, body, serving));
      if (as === 'stream') {
        const bytes = rawBytes(visit, limits);
        const stream = hasBody(visit) ? new RawBody(() => bytes, true) : undefined;
        return runWith(() => (codec ? codec.decode(stream ?? new Uint8Array()) : stream));
      }
      if (!readForm) {
        const bytes = await wholeBody(visit, limits);
        return runWith(() => readBody(bytes, visit.request, serving));
      }
      const spool = new Spool(serving.spool);
      try {
        const form = await readForm(visit, limits, spool);
        return await runWith(() => form);
      } finally {
        await spool.close();
      }
    },
  };
}
