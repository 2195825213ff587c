// Classic and Artemis both speak STOMP, but name destinations and ask for features in their own ways.
import { ConfigError } from '../../core/errors.ts';
import { type Destination, isTopic, type QueueSpec } from '../broker.ts';
import { type Lacks, NO_EXCHANGES } from '../capabilities.ts';
import type { FrameHeaders } from './frames.ts';

export interface Dialect {
  readonly name: 'classic' | 'artemis';
  readonly lacks: Lacks;
  /** The headers of a SEND that say where it goes. */
  sendTo(destination: Destination): FrameHeaders;
  /** Those of a SUBSCRIBE, with individual acknowledgements. */
  readFrom(queue: QueueSpec, prefetch: number): FrameHeaders;
  /** Those of a SEND to the `reply-to` of a request. */
  replyAt(address: string): FrameHeaders;
  /** The `reply-to` of this connection's requests. */
  readonly inboxAddress: string;
  /** The subscriptions that get what is sent there, if its correlation id starts with the tag. */
  inbox(tag: string): FrameHeaders[];
}

const REPLIES = 'drover.replies';

export const dialectOf = (server: string): Dialect => (/Artemis/i.test(server) ? ARTEMIS : CLASSIC);

/** To one of the two, these would make a list of destinations, a wildcard or an option. */
function checked({ name }: Destination): string {
  if (!/[,*>#?]|::|^\s|\s$|^(ActiveMQ|activemq)\./.test(name)) return name;
  throw new ConfigError(
    `'${name}' cannot name a queue or topic on ActiveMQ. Leave out , * > # ? :: and outer spaces, and do not start with 'ActiveMQ.'`,
  );
}

/** A topic is a virtual topic, whose copies are the queues `Consumer.READER.VirtualTopic.NAME`. */
export function classicName(to: Destination): string {
  const name = checked(to);
  if (isTopic(to)) return `/topic/VirtualTopic.${name}`;
  const topic = to.subscription?.topic.name;
  if (topic === undefined) return `/queue/${name}`;
  return `/queue/Consumer.${name.slice(topic.length + 1).replaceAll('.', '~')}.VirtualTopic.${topic}`;
}

const CLASSIC: Dialect = {
  name: 'classic',
  lacks: {
    ...NO_EXCHANGES,
    absence: 'ActiveMQ makes any queue that is looked at',
    counts:
      'ActiveMQ Classic gives no total, and ends a browse early at its maxBrowsePageSize or its memory limit',
  },
  sendTo: (destination) => ({ destination: classicName(destination) }),
  readFrom: (queue, prefetch) => ({
    destination: classicName(queue),
    ack: 'client-individual',
    selector: queue.selector,
    'activemq.prefetchSize': Math.min(prefetch, 32_766),
  }),
  replyAt: (address) => ({ destination: address, persistent: address.startsWith('/queue/') }),
  inboxAddress: `/temp-queue/${REPLIES}`,
  inbox: () => [{ destination: `/temp-queue/${REPLIES}` }],
};

/** A topic is a multicast address, and a copy of it is a queue there. */
function artemisAddress(to: Destination): { destination: string; type: string } {
  const name = checked(to);
  if (isTopic(to)) return { destination: name, type: 'MULTICAST' };
  const topic = to.subscription?.topic.name;
  return topic
    ? { destination: `${topic}::${name}`, type: 'MULTICAST' }
    : { destination: name, type: 'ANYCAST' };
}

/** Artemis limits a consumer in bytes. With none, it hands over one message at a time. */
const BYTES_PER_MESSAGE = 2048;

const ARTEMIS: Dialect = {
  name: 'artemis',
  lacks: {
    ...NO_EXCHANGES,
    browse: 'Artemis cannot browse over STOMP. Its web console can',
    absence: 'Artemis cannot browse over STOMP',
    prefetch: 'Artemis limits a consumer in bytes',
  },
  sendTo(to) {
    const { destination, type } = artemisAddress(to);
    return { destination, 'destination-type': type };
  },
  readFrom(queue, prefetch) {
    const { destination, type } = artemisAddress(queue);
    return {
      destination,
      'subscription-type': type,
      ack: 'client-individual',
      // Headers that came over STOMP are text. Classic compares them with numbers unasked.
      selector: queue.selector && `convert_string_expressions:${queue.selector}`,
      'consumer-window-size': (prefetch - 1) * BYTES_PER_MESSAGE,
    };
  },
  replyAt(address) {
    const [, temporary, kind, name = address] = /^(temp-)?(queue|topic):\/\/(.*)$/s.exec(address) ?? [];
    const type = kind && (kind === 'queue' ? 'ANYCAST' : 'MULTICAST');
    return {
      destination: name,
      'destination-type': type,
      persistent: !temporary && name !== REPLIES,
    };
  },
  // An address for each connection would outlive it, so all share one. JMS takes the prefix off, and STOMP does not.
  inboxAddress: `topic://${REPLIES}`,
  inbox: (tag) =>
    [REPLIES, `topic://${REPLIES}`].map((destination) => ({
      destination,
      'subscription-type': 'MULTICAST',
      selector: `JMSCorrelationID LIKE '${tag}%'`,
    })),
};
