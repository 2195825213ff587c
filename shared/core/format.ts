import type { MaybePromise } from './maybe-async.ts';
import type { Settings } from './settings.ts';

/** Bytes, whole or as a stream. */
export type Content = Uint8Array | AsyncIterable<Uint8Array>;

/** Both directions throw `Reject` for a value that does not fit. */
export interface Codec<In = unknown, Out = unknown> {
  readonly contentType: string;
  readonly encode: (value: In) => MaybePromise<Content>;
  readonly decode: (content: Content) => MaybePromise<Out>;
}

/**
 * A way to write `In` as bytes and read bytes as `Out`. It is only a description until a stage
 * opens it, so a worker loads no library for the formats of other stages.
 */
export interface Format<In = never, Out = unknown> {
  readonly name: string;
  /** Shown here so that their placeholders are checked at the start. */
  readonly options?: object;
  open(settings: Settings): MaybePromise<Codec<In, Out>>;
}

/** Opens a format whose types the builder has already checked against the route. */
export async function openCodec(format: Format, settings: Settings): Promise<Codec> {
  return (await format.open(settings)) as Codec;
}
