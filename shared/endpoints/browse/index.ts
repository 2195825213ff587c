import { z } from 'zod';
import { isTopic } from '../../brokers/broker.ts';
import { requireCapability } from '../../brokers/capabilities.ts';
import { type Answer, type Endpoint, type Output, toEndpoint } from '../../core/endpoint.ts';
import { ConfigError } from '../../core/errors.ts';
import { openCodecs } from '../../core/format.ts';
import type { Untyped } from '../../core/message.ts';
import { booleanOption, checkName, durationOption, numberOption, parseOptions } from '../../core/options.ts';
import { Inlet, inletOptions } from '../inlet.ts';
import { PLACE_SCHEME, sentTo } from '../queue/places.ts';
import { toRaw } from '../queue/raw.ts';
import { toWire } from '../queue/wire.ts';
import type { FleetNames, Scheme } from '../scheme.ts';
import { timerScheme } from '../timer/index.ts';
import { locate, type Location } from '../uri.ts';
import { BrowseSource, readKept } from './source.ts';

export const sourceOptions = inletOptions(100).extend({
  /**
   * Goes through the queue again this often, `1m` or more. By default, once. Each look counts toward a RabbitMQ
   * delivery limit.
   */
  poll: durationOption(60_000).optional(),
  /** How many messages one pass takes from the head of the queue. The default is all. */
  limit: numberOption(1).optional(),
  /** Looks even if that could destroy messages. */
  force: booleanOption().default(false),
});

export const targetOptions = z.object({
  /** How many of the latest messages are kept. */
  size: numberOption(1, 10_000).default(100),
});

export type BrowseSourceOptions = z.input<typeof sourceOptions>;

const FORGOTTEN_AFTER = 7 * 86_400_000;

/** The queue that a `browse:` source reads. Undefined for the name under which a target keeps messages. */
export function browsedBy(location: Location, fleet: FleetNames) {
  const [, scheme, address = ''] = PLACE_SCHEME.exec(location.address()) ?? [];
  return scheme ? sentTo({ ...location, scheme, address: () => address }, fleet) : undefined;
}

/** As a source, `browse:queue:NAME` reads a queue and leaves it whole. As a target, `browse:NAME` keeps the last messages. */
export const browseScheme: Scheme = {
  sendOptions: Object.keys(targetOptions.shape),
  borrowsQueue: () => true,

  async source(location, services, endpoint) {
    const { label } = location;
    const { broker: name, destination: queue } = browsedBy(location, services.fleet) ?? {};
    if (!queue || isTopic(queue))
      throw new ConfigError(`${label} must name a queue, as in 'browse:queue:orders'`);
    const given = Object.entries(location.options()).filter(([option]) => option !== 'type');
    const { poll, ...options } = parseOptions(sourceOptions, Object.fromEntries(given), label);
    const broker = await services.broker(name);
    requireCapability(broker, 'browse', label);
    const { codec } = await openCodecs(endpoint, services.settings);

    const decode = (kept: unknown): unknown => readKept(kept, codec);
    const timer = toEndpoint('timer:browse', {
      delay: 0,
      ...(poll ? { period: poll } : { repeatCount: 1 }),
    });
    const passes = await timerScheme.source(locate(timer, services.settings), services, timer);
    const inlet = await Inlet.open({ ...options, decode }, services);
    return new BrowseSource({ ...options, broker, queue, passes, inlet }, services);
  },

  async target(location, services, { format }) {
    const { size } = parseOptions(targetOptions, location.options(), location.label);
    const recent = (await services.store()).recent(checkName('browse: endpoint', location.address()));
    const { codec } = await openCodecs({ format }, services.settings);
    const send = async (output: Output): Promise<Answer> => {
      await recent.add(toRaw(await toWire(output, codec)), size, FORGOTTEN_AFTER);
      const { body, headers } = output.message;
      return { body, headers };
    };
    return { send, request: send };
  },
};

/** A source that reads the messages which wait in a queue, and leaves them all there. */
export function browse<Body = Untyped>(
  queue: Endpoint<unknown, Body> | string,
  options: BrowseSourceOptions = {},
): Endpoint<never, Body> {
  const { uri, ...rest } = toEndpoint(queue, options);
  return toEndpoint({ ...rest, uri: `browse:${uri}` }) as Endpoint<never, Body>;
}
