// A job's data is the body, as a plain BullMQ worker expects. All else is JSON text in the job's option `drover`.
import { isUtf8 } from 'node:buffer';
import type { JobJson, JobsOptions } from 'bullmq';
import { HEADER, isHeaderValue } from '../../core/headers.ts';
import { checkDepth } from '../../core/json-depth.ts';
import { EMPTY, type Headers } from '../../core/message.ts';
import { pack, tryUnpack } from '../../core/packing.ts';
import { asBuffer, isPlainObject } from '../../core/values.ts';
import type { WireMessage } from '../broker.ts';
import { keyOf } from '../keys.ts';

/** The name of a job whose message has no key. */
const UNNAMED = 'message';
const JSON_TYPE = 'application/json';
/** Stands for a message that has no content type, since a job that states none is JSON. */
const NO_TYPE = null;
/** BullMQ's priorities start at 1, highest first. */
const PRIORITY_MIRROR = 10;

/** Large bodies that came as a job's data. A copy does not parse one again, since parsing it may be what kills a worker. */
const cameAsData = new WeakSet<Uint8Array>();
const LARGE = 64 * 1024;

/** The part of a job that carries a message. */
export interface Carrier {
  readonly data: string;
  readonly drover?: unknown;
}

export function toCarrier({
  id,
  body,
  headers,
  contentType,
  replyTo,
  correlationId,
  priority,
}: WireMessage): Carrier {
  const { data, encoding } = encodeBody(asBuffer(body), contentType);
  return {
    data,
    drover: pack(
      defined({
        id,
        encoding,
        replyTo,
        correlationId,
        priority,
        contentType: contentType ?? NO_TYPE,
        headers,
      }),
    ),
  };
}

/** Whatever a foreign producer has put in the option, the job is still read. */
export function fromCarrier({ data, drover }: Carrier): WireMessage {
  const notes = readNotes(drover);
  const text = (name: string) => (typeof notes[name] === 'string' && notes[name]) || undefined;
  const { headers, encoding } = notes;
  const encoded = (encoding === 'text' || encoding === 'base64') && data.startsWith('"');
  const inner = encoded ? parsed(data) : undefined;
  const body =
    typeof inner === 'string'
      ? Buffer.from(inner, encoding === 'text' ? 'utf8' : 'base64')
      : Buffer.from(data);
  if (inner === undefined && body.length > LARGE) cameAsData.add(body);
  return {
    id: text('id'),
    body,
    headers: isPlainObject(headers) ? (headers as Headers) : EMPTY,
    contentType: notes.contentType === NO_TYPE ? undefined : (text('contentType') ?? JSON_TYPE),
    replyTo: text('replyTo'),
    correlationId: text('correlationId'),
    priority: Number.isInteger(notes.priority) ? (notes.priority as number) : undefined,
  };
}

export function toJob(
  message: WireMessage,
  { data, drover }: Carrier,
  prioritised: boolean,
  delay = 0,
): JobJson {
  const priority = prioritised ? Math.max(1, PRIORITY_MIRROR - (message.priority ?? 0)) : undefined;
  // The message's id is not the job's: BullMQ would take a retry or a repeat for a duplicate, and drop it.
  const opts = defined({ removeOnComplete: true, priority, delay, drover }) satisfies JobsOptions;
  return {
    name: keyOf(message) || UNNAMED,
    data,
    opts,
    timestamp: Date.now(),
    delay,
  } as Partial<JobJson> as JobJson;
}

export function fromJob({ name, data, opts, timestamp, priority }: JobJson, jobId: string): WireMessage {
  const message = fromCarrier({ data, drover: (opts as Partial<Carrier>).drover });
  const named = name && name !== UNNAMED && !(HEADER.key in message.headers);
  return {
    ...message,
    // BullMQ's own ids are counted from 1 in each queue.
    id: message.id ?? (/^\d+$/.test(jobId) ? `${jobId}@${timestamp}` : jobId),
    headers: named ? { ...message.headers, [HEADER.key]: name } : message.headers,
    priority: priority ? Math.max(0, PRIORITY_MIRROR - priority) : message.priority,
  };
}

/** Valid JSON is the data as it stands, byte for byte. Other text becomes a JSON string, and bytes one in base64. */
function encodeBody(body: Buffer, contentType = ''): { data: string; encoding?: string } {
  const isJson = /^[^;]+[/+]json\s*(;|$)/i.test(contentType);
  if (!isUtf8(body) || !(isJson || /^text\/|[/+]xml\s*(;|$)/i.test(contentType)))
    return { data: `"${body.toString('base64')}"`, encoding: 'base64' };
  const text = body.toString();
  return isJson && (cameAsData.has(body) || parsed(text) !== undefined)
    ? { data: text }
    : { data: JSON.stringify(text), encoding: 'text' };
}

/** Text that cannot be read becomes one header, so that the job is kept with it, and is not run without it. */
function readNotes(drover: unknown): Readonly<Record<string, unknown>> {
  if (typeof drover !== 'string') {
    if (!isPlainObject(drover)) return EMPTY;
    return isHeaderValue(drover.headers) ? drover : { ...drover, headers: EMPTY };
  }
  const notes = tryUnpack(drover);
  const readable = isPlainObject(notes) && isHeaderValue(notes.headers ?? null);
  return readable ? notes : { headers: { [HEADER.unreadable]: drover } };
}

/** Undefined for text that is not JSON, or that is too deep to be worth parsing. */
function parsed(json: string): unknown {
  try {
    checkDepth(json);
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

function defined<Fields extends object>(fields: Fields): Partial<Fields> {
  const kept: Partial<Fields> = {};
  for (const name in fields) if (fields[name] !== undefined) kept[name] = fields[name];
  return kept;
}
