// A message as one line of JSON that loses nothing. This is a stored format: fields may be added, and none may change.
import { z } from 'zod';
import type { WireMessage } from '../../brokers/broker.ts';
import { invalid } from '../../core/errors.ts';
import { inOrder, isHeaderValue } from '../../core/headers.ts';
import type { Headers } from '../../core/message.ts';
import { pack, unpack } from '../../core/packing.ts';
import { describeIssues } from '../../core/schema.ts';
import { asBuffer, isPlainObject } from '../../core/values.ts';
import { parseJson } from '../../formats/json.ts';

const VERSION = 1;

const rawMessage = z.strictObject({
  raw: z.literal(VERSION),
  id: z.string().min(1).optional(),
  headers: z.custom<Headers>((value) => isPlainObject(value) && isHeaderValue(value), 'must be an object'),
  contentType: z.string().optional(),
  replyTo: z.string().optional(),
  correlationId: z.string().optional(),
  priority: z.int().min(0).max(255).optional(),
  native: z.record(z.string(), z.unknown()).optional(),
  // A pattern for it would overflow the stack on a large body.
  base64: z
    .string()
    .refine((text) => Buffer.from(text, 'base64').toString('base64') === text, 'is not base64'),
});

const stated = (fields: object): object =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));

export function toRaw({ headers, native, body, ...fields }: WireMessage): string {
  const own = isPlainObject(native) ? stated(native) : undefined;
  const base64 = asBuffer(body).toString('base64');
  return pack(stated({ raw: VERSION, ...fields, headers: inOrder(headers), native: own, base64 }));
}

export function fromRaw(line: string): WireMessage {
  const given = unpack(line, (json) => parseJson(json, true));
  if (!isPlainObject(given) || !('raw' in given)) throw invalid('It is not a message that --raw has printed');
  if (given.raw !== VERSION) throw invalid('It is in a raw form that this version does not know');
  const { data, error } = rawMessage.safeParse(given);
  if (error) throw invalid(describeIssues(error.issues));
  const { id, base64, ...fields } = data;
  return { id, ...fields, body: Buffer.from(base64, 'base64') };
}
