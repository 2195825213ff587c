import {
  type BatchStack,
  formatBatchStack,
  type Membership,
  parseBatchStack,
} from '../../core/batch-stack.ts';
import { derivedId } from '../../core/ids.ts';
import type { Headers, Message } from '../../core/message.ts';
import { pack, unpack } from '../../core/packing.ts';
import type { PartReport, RecordList } from '../../state/store.ts';

// What a batch keeps in the store. These are stored formats: fields may be added at the end, and none may change.

/** A part that has reached its batch. It counts once, however often it was delivered. */
export interface Part<Body> {
  /** Its place in the split, from 0. */
  readonly index: number;
  readonly id: string;
  readonly headers: Headers;
  readonly body: Body;
}

/** A part that was dead-lettered, in any stage. */
export interface FailedPart {
  readonly index: number;
  readonly id: string;
  readonly headers: Headers;
  readonly error: string;
}

/** Names the unit of work that is splitting, so that its batches can be ended if it is given up. */
export const ownerOf = (stage: string, messageId: string): string => derivedId(stage, messageId);

/** The headers of the message that was split, and the batches that it was itself a part of. */
export const packOrigin = (headers: Headers, outer: BatchStack): string =>
  pack([headers, formatBatchStack(outer)]);

export function unpackOrigin(origin: string): { headers: Headers; outer: BatchStack } {
  const [headers, outer] = unpack(origin) as [Headers, string];
  return { headers, outer: parseBatchStack(outer) };
}

/** About the innermost batch of the stack. `detail` is a part's body, or a failure's reason. */
export function reportOf(
  list: RecordList,
  stack: BatchStack,
  { id, headers }: Message,
  detail?: unknown,
): PartReport {
  const { batch, index, extra } = stack.at(-1) as Membership;
  const record = list === 'dropped' ? String(index) : pack([index, id, headers, detail]);
  // A forgotten batch has no origin left. Its parts began with that message's headers, so theirs stand in.
  return { batch, index, extra, list, record, origin: () => packOrigin(headers, stack.slice(0, -1)) };
}

export function readPart(record: string): Part<unknown> {
  const [index, id, headers, body] = unpack(record) as [number, string, Headers, unknown];
  return { index, id, headers, body };
}

export function readFailedPart(record: string): FailedPart {
  const { body, ...part } = readPart(record);
  return { ...part, error: body as string };
}
