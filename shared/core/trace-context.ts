// W3C trace context. It travels in a message's headers, so it crosses a stage whether or not that makes spans.
import { omitHeaders } from './headers.ts';
import { EMPTY, type Headers, type HeaderValue } from './message.ts';
import { asBuffer } from './values.ts';

export const TRACE_HEADERS: ReadonlySet<string> = new Set(['traceparent', 'tracestate']);

/** A later version may add fields. */
const TRACEPARENT =
  /^(?!ff|00.{54})[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-[!-~]{0,200})?$/;
const TRACESTATE = /^[ -~]{1,8192}$/;

export interface TraceContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly traceFlags: number;
  readonly state?: string | undefined;
}

/** Some clients write every header as bytes. */
export const headerAsText = (value: HeaderValue | undefined): string | undefined =>
  value instanceof Uint8Array ? asBuffer(value).toString() : typeof value === 'string' ? value : undefined;

/** Undefined if the headers have none that is valid. */
export function traceIn({ traceparent, tracestate }: Headers): TraceContext | undefined {
  const [, traceId, spanId, flags] = TRACEPARENT.exec(headerAsText(traceparent) ?? '') ?? [];
  if (!traceId || !spanId || !flags) return undefined;
  const state = TRACESTATE.exec(headerAsText(tracestate) ?? '')?.[0];
  return { traceId, spanId, traceFlags: parseInt(flags, 16), state };
}

/** Safe in any protocol's headers. */
export function headersOfTrace(trace: TraceContext | undefined): Readonly<Record<string, string>> {
  if (!trace) return EMPTY;
  const { traceId, spanId, traceFlags, state } = trace;
  return {
    traceparent: `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`,
    ...(state && { tracestate: state }),
  };
}

/** Adds another message's headers, and stays in its own trace. */
export const mergeHeaders = (own: Headers, added: Headers): Headers => ({
  ...own,
  ...omitHeaders(added, TRACE_HEADERS),
});
