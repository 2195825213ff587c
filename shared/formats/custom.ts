import { invalid, messageOf, Reject } from '../core/errors.ts';
import type { Codec, Format } from '../core/format.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import { toContent, whole } from './content.ts';

export interface CodecDefinition<In, Out> {
  readonly contentType: string;
  readonly encode: (value: In) => MaybePromise<Uint8Array | string>;
  readonly decode: (bytes: Uint8Array) => MaybePromise<Out>;
}

/** A format of your own, for bodies that fit in memory. Whatever either direction throws rejects the message. */
export function codec<In, Out = In>(
  name: string,
  { contentType, encode, decode }: CodecDefinition<In, Out>,
): Format<In, Out> {
  async function orReject<T>(verb: string, convert: () => MaybePromise<T>): Promise<T> {
    try {
      return await convert();
    } catch (cause) {
      throw cause instanceof Reject
        ? cause
        : invalid(`The body cannot be ${verb} as ${name}: ${messageOf(cause)}`, cause);
    }
  }
  const opened: Codec<In, Out> = {
    contentType,
    encode: async (value) => toContent(await orReject('written', () => encode(value))),
    async decode(content) {
      const bytes = await whole(content);
      return orReject('read', () => decode(bytes));
    },
  };
  return { name, open: () => opened };
}
