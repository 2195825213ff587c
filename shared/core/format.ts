import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { MaybePromise } from './maybe-async.ts';
import type { Message } from './message.ts';
import type { Settings } from './settings.ts';

/** Bytes, whole or as a stream. */
export type Content = Uint8Array | AsyncIterable<Uint8Array>;

/** The part of a callback's context that a codec may use. */
export interface CodecContext {
  readonly stage: string;
  readonly settings: Settings;
  readonly now: () => number;
}

/** The message that a codec is working on. It is absent outside a route, and for a route's input. */
export interface CodecScope {
  readonly message: Message;
  readonly context: CodecContext;
  /** Calls back when the message's unit of work has ended. */
  readonly onEnd?: ((release: () => unknown) => unknown) | undefined;
}

/** Both directions throw `Reject` for a value that does not fit. */
export interface Codec<In = unknown, Out = unknown> {
  readonly contentType: string;
  /** @internal What it writes is lines, though its content type does not say so. */
  readonly writesLines?: boolean;
  /**
   * @internal Makes a value of JSON that a person has typed. It throws `Reject` for a field that `encode` would
   * leave out.
   */
  readonly fromOperator?: (json: unknown) => unknown;
  readonly encode: (value: In, scope?: CodecScope) => MaybePromise<Content>;
  readonly decode: (content: Content, scope?: CodecScope) => MaybePromise<Out>;
}

/**
 * A way to write `In` as bytes and read bytes as `Out`. It is only a description until a stage
 * opens it, so a worker loads no library for the formats of other stages.
 */
export interface Format<In = never, Out = unknown> {
  readonly name: string;
  /** Shown here so that their placeholders are checked at the start. */
  readonly options?: object;
  /** @internal What its bodies must be, for `drover topology`. */
  readonly contract?: Contract | undefined;
  open(settings: Settings): MaybePromise<Codec<In, Out>>;
}

export type Contract =
  { readonly schema: StandardSchemaV1 } | { readonly file: URL | string; readonly typeName: string };

/** Opens a format whose types the builder has already checked against the route. */
export async function openCodec(format: Format, settings: Settings): Promise<Codec> {
  return (await format.open(settings)) as Codec;
}

export interface Codecs {
  readonly codec: Codec | undefined;
  readonly replyCodec: Codec | undefined;
}

export async function openCodecs(
  {
    format,
    replyFormat,
  }: { readonly format?: Format | undefined; readonly replyFormat?: Format | undefined },
  settings: Settings,
): Promise<Codecs> {
  return {
    codec: format && (await openCodec(format, settings)),
    replyCodec: replyFormat && (await openCodec(replyFormat, settings)),
  };
}

/** For `validate`: a test of a body, which like a format is opened when its stage starts. */
export interface BodyCheck {
  readonly name: string;
  readonly options?: object;
  /** The result throws `Reject` for a body that fails. */
  openCheck(settings: Settings): Promise<(body: unknown) => Promise<void>>;
}
