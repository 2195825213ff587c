import { type Endpoint, toEndpoint } from '../../core/endpoint.ts';
import type { Format } from '../../core/format.ts';
import type { Untyped } from '../../core/message.ts';
import { escapeAddress } from '../uri.ts';
import type { QueueOptions } from './options.ts';

/** A queue on the fleet's broker, with the contract of its bodies. */
export function queue<In = unknown, Out = Untyped>(
  name: string,
  format?: Format<In, Out>,
  options: QueueOptions = {},
): Endpoint<In, Out, Untyped> {
  return toEndpoint({ uri: `queue:${escapeAddress(name)}`, options: {}, format }, options) as Endpoint<
    In,
    Out,
    Untyped
  >;
}

export interface ServiceContract<In, Out, Reply> extends QueueOptions {
  readonly request?: Format<In, Out>;
  readonly reply?: Format<never, Reply>;
}

/** A queue whose messages are requests, with the contracts of both directions. */
export function service<In = unknown, Out = Untyped, Reply = Untyped>(
  name: string,
  { request, reply, ...options }: ServiceContract<In, Out, Reply> = {},
): Endpoint<In, Out, Reply> {
  return toEndpoint({ ...queue(name, request, options), replyFormat: reply }) as Endpoint<In, Out, Reply>;
}
