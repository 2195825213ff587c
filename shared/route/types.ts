import type { Callback, Context } from '../core/context.ts';
import type { Endpoint } from '../core/endpoint.ts';
import type { ErrorTest } from '../core/error-match.ts';
import type { Content } from '../core/format.ts';
import type { Message } from '../core/message.ts';
import type { RetryOptions } from '../core/retry-policy.ts';
import type { Placeholder } from '../core/settings.ts';
import type { RequestOptions } from '../endpoints/queue/options.ts';
import type { CacheOptions } from '../patterns/enrich/cache.ts';
import type { Ticket } from '../patterns/claim-check.ts';
import type { Streamed } from '../patterns/groups/records.ts';
import type { LoopLimit } from '../patterns/loop.ts';

/** A body with no known fields fits anything: the schema that reads it will check it. */
type Fits<Body, Wanted> = [Body] extends [Wanted] ? true : string extends keyof Body ? true : false;

/** `Argument` if the body fits, and otherwise a type that makes the compiler's error say what is wrong. */
export type IfFits<Body, Wanted, Argument> =
  Fits<Body, Wanted> extends true
    ? Argument
    : { 'the body does not fit': { body: Body; wanted: NoInfer<Wanted> } };

/** Text with `${...}` in it. */
export type Expression = `${string}\${${string}}${string}`;

/** A callback, or an expression such as `'${body.total} > 100'`. */
export type Test<Body> = Callback<Body, boolean> | string;

/** A callback, or an expression such as `'${body.id}'`. */
export type From<Body, Value = unknown> = Callback<Body, Value> | Expression;

export interface Keyed<Body> {
  /** Gives the message's key: text, a number or a boolean. */
  readonly by?: From<Body>;
}

export interface LoopOptions<Body> extends LoopLimit {
  /** How many rounds to run. */
  readonly times?: number | Placeholder | From<Body, number>;
  /** Is asked before each round. The loop ends when it fails. */
  readonly while?: Test<Body>;
}

export interface Merging<Body, Found, Next> {
  /** Makes the next body. */
  readonly merge?: (message: Message<Body>, found: Found, context: Context) => Next | PromiseLike<Next>;
}

/** `request` makes the request's body. It may be left out if the message's own body fits. */
export type EnrichOptions<Body, In, Reply, Next> = Merging<Body, Reply, Next> &
  RequestOptions & {
    /** Each replica uses a reply again for messages with the same key. */
    readonly cache?: CacheOptions<Body>;
  } & (Fits<Body, In> extends true
    ? { readonly request?: Callback<Body, In> }
    : { readonly request: Callback<Body, In> });

export type Aggregated<Body, As, Stream> = [As extends 'messages' ? Message<Body> : Body] extends [infer Item]
  ? Stream extends true
    ? Streamed<Item>
    : Item[]
  : never;

export type ChunkSize = number | Placeholder | undefined;
export type Chunked<Item, Chunk> = [Chunk] extends [undefined] ? Item : Item[];

/** What each branch ends with: undefined for one that was filtered out, or timed out. */
export type ResultsOf<Branches, Body> = {
  -readonly [At in keyof Branches]:
    | (Branches[At] extends (block: never) => { readonly types?: { body: infer Result } } ? Result : Body)
    | undefined;
};

/** For a list that has typed endpoints among other things. */
export type EachFits<List, Body> = {
  readonly [At in keyof List]: List[At] extends Endpoint<infer In> ? IfFits<Body, In, unknown> : unknown;
};

/** A stream comes back as a stream of bytes. */
export type Stored<Body> = Ticket<Body extends AsyncIterable<unknown> ? Exclude<Content, Uint8Array> : Body>;
export type Fetched<Body> = Body extends Ticket<infer Kept> ? Kept : Body;

/** Gives the error that a handler's message carries. */
export type Caught<Instance> = (message: Message) => Instance;

export interface CatchOptions<Instance> {
  /** Narrows the choice of errors. */
  readonly when?: ErrorTest<Instance>;
}

export interface OnErrorOptions<Instance> extends CatchOptions<Instance> {
  /** For these errors, in place of the route's policy. */
  readonly retry?: RetryOptions;
  /** The message counts as done after the handler's steps, and is not dead-lettered. Their last body is the reply. */
  readonly handled?: boolean;
  /** The route goes on after the step that failed, with the message as the handler's steps leave it. */
  readonly continued?: boolean;
  /** The handler gets the message as it came, not as it was when the step failed. */
  readonly useOriginalMessage?: boolean;
}

export interface OnCompletionOptions {
  /** The default is both. */
  readonly on?: 'success' | 'failure' | 'both';
}
