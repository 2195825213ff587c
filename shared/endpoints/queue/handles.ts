import type { BrokerName } from '../../brokers/broker.ts';
import { type Endpoint, formatAndOptions, type HandleArguments, toEndpoint } from '../../core/endpoint.ts';
import type { Format } from '../../core/format.ts';
import type { Untyped } from '../../core/message.ts';
import { escapeAddress } from '../uri.ts';
import type { QueueOptions } from './options.ts';

export interface HandleOptions extends QueueOptions {
  /** For a bridge: the broker that it is on, if that may not be the fleet's. */
  readonly broker?: BrokerName;
}

function handle(kind: string, name: string, rest: HandleArguments<never, unknown, HandleOptions>) {
  const [format, { broker, ...options }] = formatAndOptions(`${kind}('${name}')`, rest);
  const uri = `${broker ? `${broker}:` : ''}${kind}:${escapeAddress(name)}`;
  return toEndpoint({ uri, options: {}, format }, options);
}

/** A queue, with the contract of its bodies. Each message goes to one of its readers. */
export function queue<In = unknown, Out = Untyped>(
  name: string,
  ...rest: HandleArguments<In, Out, HandleOptions>
): Endpoint<In, Out, Untyped> {
  return handle('queue', name, rest) as Endpoint<In, Out, Untyped>;
}

/** A topic, with the contract of its bodies. Each stage that reads it has a durable copy, which its replicas share. */
export function topic<In = unknown, Out = Untyped>(
  name: string,
  ...rest: HandleArguments<In, Out, HandleOptions>
): Endpoint<In, Out, never> {
  return handle('topic', name, rest) as Endpoint<In, Out, never>;
}

export interface ServiceContract<In, Out, Reply> extends HandleOptions {
  /** The format of the requests. */
  readonly request?: Format<In, Out>;
  /** The format of the replies. */
  readonly reply?: Format<never, Reply>;
}

/** A queue whose messages are requests, with the contracts of both directions. */
export function service<In = unknown, Out = Untyped, Reply = Untyped>(
  name: string,
  { request, reply, ...options }: ServiceContract<In, Out, Reply> = {},
): Endpoint<In, Out, Reply> {
  return toEndpoint({ ...queue(name, request, options), replyFormat: reply }) as Endpoint<In, Out, Reply>;
}
