import type { Callback, Context } from '../core/context.ts';
import type { Message } from '../core/message.ts';
import type { RequestOptions } from '../endpoints/queue/options.ts';
import type { Streamed } from '../patterns/groups/records.ts';

/** A body with no known fields fits anything: the schema that reads it will check it. */
type Fits<Body, Wanted> = [Body] extends [Wanted] ? true : string extends keyof Body ? true : false;

/** `Argument` if the body fits, and otherwise a type that makes the compiler's error say what is wrong. */
export type IfFits<Body, Wanted, Argument> =
  Fits<Body, Wanted> extends true
    ? Argument
    : { 'the body does not fit': { body: Body; wanted: NoInfer<Wanted> } };

interface Merging<Body, Reply, Next> extends RequestOptions {
  /** Makes the next body. The default is the reply. */
  readonly merge?: (message: Message<Body>, reply: Reply, context: Context) => Next | PromiseLike<Next>;
}

/** `request` makes the request's body. It may be left out if the message's own body fits. */
export type EnrichOptions<Body, In, Reply, Next> = Merging<Body, Reply, Next> &
  (Fits<Body, In> extends true
    ? { readonly request?: Callback<Body, In> }
    : { readonly request: Callback<Body, In> });

export type Aggregated<Body, Keep, Stream> = [Keep extends 'messages' ? Message<Body> : Body] extends [
  infer Item,
]
  ? Stream extends true
    ? Streamed<Item>
    : Item[]
  : never;
