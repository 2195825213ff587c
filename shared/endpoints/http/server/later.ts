// A request that is answered with 202, runs from the broker, and leaves its result in the store for any replica to give.
import type { Context } from '../../../core/context.ts';
import type { Output } from '../../../core/endpoint.ts';
import { invalid } from '../../../core/errors.ts';
import { HEADER, omitHeaders } from '../../../core/headers.ts';
import { andThen } from '../../../core/maybe-async.ts';
import { EMPTY } from '../../../core/message.ts';
import { tryUnpack } from '../../../core/packing.ts';
import { isAsyncIterable, isPlainObject } from '../../../core/values.ts';
import { DEFAULT_TIMEOUT, overlaid, type Work } from '../../../core/work.ts';
import { chunksOf } from '../../../formats/content.ts';
import { storeBody, storedChunks } from '../../../state/bodies.ts';
import type { EndpointServices } from '../../scheme.ts';
import { contentTypeIn } from '../bodies.ts';
import { type HttpRequest, toMessageHeaders } from '../messages.ts';
import { wholeBody } from './incoming.ts';
import { jsonReply, type Outgoing, Refusal } from './outgoing.ts';
import { conversationOf, limitsOf, readBody, type Serving } from './plain.ts';
import type { Page } from './source.ts';

const ENGINES_OWN = new Set([HEADER.httpRequest]);
/** A request may wait in the broker for long, and must not be unknown meanwhile. */
const PATIENCE = 7 * 86_400_000;

/** A stored format, as JSON. */
type Label = Omit<Outgoing, 'content'> & { readonly chunks: number };

export async function laterPages(
  path: string,
  serving: Serving,
  services: EndpointServices,
): Promise<Page[]> {
  const { stage } = services;
  const { keep, concurrency, timeout = DEFAULT_TIMEOUT } = serving;
  const store = await services.store();
  const accepted = store.notes(`${stage}/accepted`);
  // Apart, so that a dead letter which is sent back can still succeed.
  const kept = (id: string, kind: 'result' | 'failure') => store.body(`${stage}/${id}/${kind}`);

  async function leave(
    id: string,
    kind: 'result' | 'failure',
    { status, headers, content }: Outgoing,
  ): Promise<void> {
    const label = (chunks: number): string => JSON.stringify({ status, headers, chunks } satisfies Label);
    await storeBody(kept(id, kind), chunksOf(content ?? new Uint8Array()), label, keep);
    await accepted.remove(id);
  }

  async function outcomeOf(id: string, location: string): Promise<Outgoing | undefined> {
    // First, since the note goes only after the result has come.
    const waits = (await accepted.read(id)) !== undefined;
    for (const stored of [kept(id, 'result'), kept(id, 'failure')]) {
      const label = await stored.label();
      if (label === undefined) continue;
      const { chunks, ...head } = JSON.parse(label) as Label;
      return {
        ...head,
        content: storedChunks(stored, chunks, () => new Refusal(404, 'The result is no longer kept')),
      };
    }
    return waits ? pending(id, location) : undefined;
  }

  function adapt(work: Work): Work {
    const given = work.headers[HEADER.httpRequest];
    const noted = typeof given === 'string' ? tryUnpack(given) : undefined;
    const request = (isPlainObject(noted) ? noted : {}) as Partial<HttpRequest>;
    const whole: HttpRequest = {
      method: 'POST',
      path,
      search: '',
      query: {},
      params: {},
      rest: '',
      headers: {},
      ...request,
    };
    const conversation = conversationOf(whole, () => undefined, serving);
    let context: Context | undefined;
    let [result, told] = [undefined as Outgoing | undefined, false];
    // It is shown only when all that the route caused is durable. A stream can be read only now.
    const answer = async (output?: Output): Promise<void> => {
      result = await conversation.result(output, context);
      if (isAsyncIterable(result.content)) await leave(work.id, 'result', result);
    };
    const fail = async (error: unknown, reason: string): Promise<void> => {
      await leave(work.id, 'failure', conversation.failure(error, reason, work.id));
      told = true;
    };
    return overlaid(work, {
      headers: omitHeaders(work.headers, ENGINES_OWN),
      properties: conversation.properties,
      contentType: conversation.contentType,
      body: (own) =>
        andThen(work.body((context = own)), (bytes) => {
          if (!(bytes instanceof Uint8Array)) throw invalid('The message is not an HTTP request');
          return readBody(bytes, whole, serving);
        }),
      caller: {
        patient: true,
        answer,
        answerNothing: () => answer(),
        answerError: (_, error, reason) => fail(error, reason),
      },
      async complete() {
        if (result) await leave(work.id, 'result', result);
        await work.complete();
      },
      bury: (failure, announce) =>
        work.bury(failure, async () => {
          await announce();
          // A wire tap may fail after the route has given its result.
          if (!told) await fail(undefined, '');
        }),
    });
  }
  const queue = await services.failedInputs({ concurrency, timeout }, adapt);

  const submit: Page['answer'] = async (visit, id) => {
    const { request } = visit;
    const body = await wholeBody(visit, limitsOf(serving));
    // What cannot be read is refused now, while its sender listens.
    await readBody(body, request, serving);
    const location = `${request.path.replace(/\/$/, '').replace(/^\/+/, '/')}/${id}`;
    if (request.headers['idempotency-key'] && (await outcomeOf(id, location))) return pending(id, location);

    const open = { ...toMessageHeaders(request.headers), 'content-type': contentTypeIn(request.headers) };
    const { headers } = conversationOf(request, () => undefined, serving);
    const noted = { ...headers, [HEADER.httpRequest]: JSON.stringify({ ...request, headers: open }) };
    await queue.postpone({ id, message: { id, body, headers: noted, properties: EMPTY } }, 0, 1);
    await accepted.write(id, '', Math.max(keep, PATIENCE));
    // A quick route has finished before the note was there.
    if (await kept(id, 'result').label()) await accepted.remove(id);
    return pending(id, location);
  };

  const collect: Page['answer'] = async ({ request }) => {
    const id = request.params.job ?? '';
    const outcome = /^[0-9a-f]{32}$/.test(id) ? await outcomeOf(id, request.path) : undefined;
    if (!outcome) throw new Refusal(404, 'There is no such request, or its result is no longer kept');
    return { ...outcome, headers: { 'cache-control': 'no-store', ...outcome.headers } };
  };

  return [
    { path, methods: serving.method ?? ['POST'], answer: submit },
    { path: `${path.replace(/\/$/, '')}/:job`, methods: ['GET'], answer: collect },
  ];
}

const pending = (id: string, location: string): Outgoing =>
  jsonReply(202, { id, status: 'accepted' }, { location, 'retry-after': '1' });
