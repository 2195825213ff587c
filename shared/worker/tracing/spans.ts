import {
  type Attributes,
  context,
  type Context,
  createContextKey,
  createTraceState,
  propagation,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  SpanKind,
  SpanStatusCode,
  type TextMapGetter,
  trace,
} from '@opentelemetry/api';
import { systemClock, within } from '../../core/clock.ts';
import type { Purpose } from '../../core/endpoint.ts';
import { codeOf, ignore, messageOf } from '../../core/errors.ts';
import type { Target } from '../../core/exchange.ts';
import { omitHeaders } from '../../core/headers.ts';
import type { MaybePromise } from '../../core/maybe-async.ts';
import { type Headers, withHeaders } from '../../core/message.ts';
import type { Settings } from '../../core/settings.ts';
import { headerAsText, headersOfTrace, TRACE_HEADERS, traceIn } from '../../core/trace-context.ts';
import { overlaid, type RunWork, type Work } from '../../core/work.ts';
import { intercepted, type Observer, type Settlement } from '../observer.ts';
import type { Site } from '../site.ts';

/** As many as an SDK keeps by default. */
const MOST_LINKS = 128;
const FLUSH_TIMEOUT = 3000;
const SUFFIXES: Record<Work['kind'], string> = { message: '', part: ' part', emission: ' group' };
const ONE_WAY = /^(mqtt|seda)$/;
const CALLED = /^(https?|soap|sql)$/;

const OVER_HTTP = /^(https?|soap)$/;
/** Under this key an SDK traces nothing. Its instrumentation of undici would add a second `traceparent`, and so spoil both. */
const UNTRACED = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

const HEADER_READER: TextMapGetter<Headers> = {
  keys: Object.keys,
  get: (headers, name) => headerAsText(headers[name]),
};

/**
 * An OpenTelemetry span for each run of a unit of work, and for each call to an endpoint. A run's span takes the place of
 * the trace headers that it came with, so all that is made from it, in any stage, is in its trace.
 */
export class Spans implements Observer {
  private readonly tracer = trace.getTracer('drover');
  private readonly running = new WeakMap<Work, Context>();

  constructor(private readonly settings: Settings) {}

  readonly around = (site: Site, work: Work, run: RunWork): MaybePromise<void> => {
    const parent = contextIn(work.headers);
    const own = work.kind === 'message';
    const attributes = {
      ...(own ? attributesOf(site, 'process') : { 'drover.stage': site.stage }),
      'drover.attempt': work.attempt,
    };
    const kind = own ? kindOf(site, SpanKind.CONSUMER, SpanKind.SERVER) : SpanKind.INTERNAL;
    const span = this.tracer.startSpan(site.stage + SUFFIXES[work.kind], { kind, attributes }, parent);
    const { partHeaders } = work;
    const traced = overlaid(work, {
      headers: carrying(work.headers, span),
      ...(partHeaders &&
        span.isRecording() && {
          async body(given) {
            span.addLinks(linksTo(await partHeaders(MOST_LINKS)));
            return work.body(given);
          },
        }),
    });
    const active = trace.setSpan(parent, span);
    this.running.set(traced, active);
    return context.with(active, run, undefined, traced);
  };

  settled({ work, outcome, error, step }: Settlement): void {
    const span = trace.getSpan(this.running.get(work) ?? ROOT_CONTEXT);
    span?.setAttributes({ 'messaging.message.id': work.id, 'drover.outcome': outcome, 'drover.step': step });
    if (span && error !== undefined && outcome !== 'handled') this.markFailed(span, error);
    span?.end();
  }

  watch(site: Site, purpose: Purpose, target: Target): Target {
    const name = `${purpose === 'request' ? 'request' : 'send'} ${site.endpoint}`;
    const kind = kindOf(site, purpose === 'request' ? SpanKind.CLIENT : SpanKind.PRODUCER, SpanKind.CLIENT);
    const overHttp = OVER_HTTP.test(site.scheme);
    return intercepted(target, async (call, output, given, from) => {
      const { id, message } = output;
      const parent = (from && this.running.get(from.unit.work)) ?? callersContext(message.headers);
      const attributes = {
        ...attributesOf(site, 'send'),
        'messaging.message.id': id,
        'drover.step': from?.step,
      };
      const span = this.tracer.startSpan(name, { kind, attributes }, parent);
      const headers = from ? renewed(message.headers, span) : carrying(message.headers, span);
      const traced = { ...output, message: withHeaders(message, headers) };
      const active = overHttp ? parent.setValue(UNTRACED, true) : parent;
      try {
        return await context.with(trace.setSpan(active, span), () => call(traced, given, from));
      } catch (error) {
        this.markFailed(span, error);
        throw error;
      } finally {
        span.end();
      }
    });
  }

  /** Has the SDK send what it holds, for a process that is about to exit. */
  async flush(): Promise<void> {
    type Provider = { getDelegate?(): Provider; forceFlush?(): Promise<void> };
    const registered = trace.getTracerProvider() as Provider;
    const flushing = (registered.getDelegate?.() ?? registered).forceFlush?.();
    if (flushing) await within(systemClock, FLUSH_TIMEOUT, flushing.catch(ignore));
  }

  /** Only the error's text, masked, and with no URL's path: a span often goes to a third party, and a webhook's path is its key. */
  private markFailed(span: Span, error: unknown): void {
    const message = messageOf(error, (text) => this.settings.mask(text)).replace(
      /(https?:\/\/[^/\s]+)\S*/gi,
      '$1',
    );
    span.setAttribute('error.type', codeOf(error) ?? 'ERROR');
    span.setStatus({ code: SpanStatusCode.ERROR, message });
  }
}

function kindOf({ place, scheme }: Site, onQueue: SpanKind, onCall: SpanKind): SpanKind {
  if (place ?? ONE_WAY.test(scheme)) return onQueue;
  return CALLED.test(scheme) ? onCall : SpanKind.INTERNAL;
}

function attributesOf({ stage, endpoint, place }: Site, operation: 'send' | 'process'): Attributes {
  return {
    'drover.stage': stage,
    'drover.endpoint': endpoint,
    ...(place && {
      'messaging.system': place.broker,
      'messaging.destination.name': place.name,
      'messaging.operation.name': operation,
      'messaging.operation.type': operation,
    }),
  };
}

function spanContextIn(headers: Headers): SpanContext | undefined {
  const found = traceIn(headers);
  if (!found) return undefined;
  const { state, ...ids } = found;
  return { ...ids, isRemote: true, ...(state && { traceState: createTraceState(state) }) };
}

/**
 * Never the active context, which in a socket's callback is that of whoever opened the socket. The SDK's propagators
 * add baggage and other formats. W3C's comes first, since it is the one that each stage renews.
 */
function contextIn(headers: Headers): Context {
  const [extracted, own] = [
    propagation.extract(ROOT_CONTEXT, headers, HEADER_READER),
    spanContextIn(headers),
  ];
  return own ? trace.setSpanContext(extracted, own) : extracted;
}

/** For a send from outside any route. Trace headers that it states beat the span that it is made in. */
const callersContext = (headers: Headers): Context =>
  traceIn(headers) ? contextIn(headers) : context.active();

function carrying(headers: Headers, span: Span): Headers {
  const own = span.spanContext();
  if (!trace.isSpanContextValid(own)) return headers;
  return {
    ...omitHeaders(headers, TRACE_HEADERS),
    ...headersOfTrace({ ...own, state: own.traceState?.serialize() }),
  };
}

/** A route that has taken its trace off, or has named another, is obeyed. */
function renewed(headers: Headers, span: Span): Headers {
  const own = span.spanContext();
  return traceIn(headers)?.traceId === own.traceId ? { ...headers, ...headersOfTrace(own) } : headers;
}

const linksTo = (parts: readonly Headers[]) =>
  parts.flatMap((headers) => spanContextIn(headers) ?? []).map((each) => ({ context: each }));
