import { BROKER_NAMES, isTopic, type QueueSpec } from '../../brokers/broker.ts';
import { ConfigError } from '../../core/errors.ts';
import { parseOptions } from '../../core/options.ts';
import type { FleetNames, Place } from '../scheme.ts';
import type { Location } from '../uri.ts';
import { queueName } from './names.ts';
import { queueOptions, readingOptions } from './options.ts';

/** A URI that names a queue or a topic: its scheme, and the rest. */
export const PLACE_SCHEME = new RegExp(`^(queue|topic|${BROKER_NAMES.join('|')}):(.*)`, 's');

/** Reads `queue:NAME` and `topic:NAME`, and for a named broker `NAME`, `topic:NAME` and `exchange:NAME`. */
export function sentTo(location: Location, { prefix }: FleetNames): Place {
  const { type } = parseOptions(queueOptions, location.options('type'), location.label);
  const broker = BROKER_NAMES.find((name) => name === location.scheme);
  const address = location.address();
  const stated = broker && /^(queue|topic|exchange):(.*)$/s.exec(address);
  const [kind, name = address] = stated ? stated.slice(1) : [broker ? 'queue' : location.scheme];

  // It belongs to others, so it gets no prefix, and may be one of RabbitMQ's own.
  if (kind === 'exchange') {
    if (!name) throw new ConfigError(`${location.label} names no exchange`);
    return { broker, destination: { kind, name, type } };
  }
  if (kind === 'topic' && /[*#>]/.test(name))
    throw new ConfigError(`${location.label} has a wildcard in its name. Patterns go in the option keys`);
  const spec = { name: queueName(prefix, name), type };
  return { broker, destination: kind === 'topic' ? { kind, ...spec } : spec };
}

export function readBy(location: Location, fleet: FleetNames, stage: string): Place<QueueSpec> {
  const { broker, destination } = sentTo(location, fleet);
  const given = location.options('keys', 'selector');
  const { keys, selector } = parseOptions(readingOptions, given, location.label);
  if (!isTopic(destination)) {
    if (keys) throw new ConfigError(`${location.label} is a queue, and only a topic has keys to choose by`);
    return { broker, destination: { ...destination, selector } };
  }
  if (selector) {
    throw new ConfigError(
      `${location.label} is a topic. What a selector left would stay in the stage's copy for ever: use keys`,
    );
  }
  const mistaken =
    destination.kind === 'topic' ? keys?.find((key) => /^$|[^.][*#]|[*#][^.]|(^|\.)>$/.test(key)) : undefined;
  if (mistaken !== undefined) {
    throw new ConfigError(
      `${location.label} has the pattern '${mistaken}'. Between dots, * stands for one whole word, and # for any number`,
    );
  }
  const stem = destination.kind === 'topic' ? '' : fleet.prefix;
  const name = queueName(stem, `${destination.name.replace(/^amq\./, 'amq-')}.${fleet.name}.${stage}`);
  const subscription = { topic: destination, keys: keys ?? ['#'] };
  return { broker, destination: { name, type: destination.type, subscription } };
}
