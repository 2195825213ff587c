import {
  type Broker,
  type BrowseOptions,
  type Destination,
  isTopic,
  type QueueSpec,
  type WireMessage,
} from '../brokers/broker.ts';
import type { Requester } from '../brokers/requester.ts';
import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import { ConfigError, messageOf, Reject } from '../core/errors.ts';
import { type Codec, type Format, openCodec } from '../core/format.ts';
import { HEADER } from '../core/headers.ts';
import { PLACE_SCHEME, sentTo } from '../endpoints/queue/places.ts';
import { checkSending, posted, readSending, type Sending } from '../endpoints/queue/postage.ts';
import { readReply } from '../endpoints/queue/replies.ts';
import type { Place } from '../endpoints/scheme.ts';
import { escapeAddress, locate, type Location } from '../endpoints/uri.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import { decodeBody } from '../formats/by-value.ts';
import type { FleetAccess } from './access.ts';
import { encode, readable, type Submission } from './bodies.ts';
import type { Browsable, Seen, Shown, Total } from './browse.ts';

/** The queues that hold a queue's messages for a while, under the same contract. */
const SIDE_QUEUE = /\.(dead|suspect|retry\.\w+)$/;

/** Text with no scheme names a queue on the fleet's broker. */
const locationOf = ({ uri, ...rest }: Endpoint, { settings }: FleetGraph): Location =>
  locate({ ...rest, uri: PLACE_SCHEME.test(uri) ? uri : `queue:${escapeAddress(uri)}` }, settings);

export const placeNamed = (name: string, graph: FleetGraph): Place =>
  sentTo(locationOf(toEndpoint(name), graph), graph.fleet);

interface Access {
  readonly broker: Broker;
  readonly requester: Requester;
  readonly destination: Destination;
  readonly sending: Sending;
  readonly label: string;
  readonly prefix: string;
  /** For a topic, the copies that the fleet's stages read. */
  readonly subscriptions: readonly QueueSpec[];
  readonly codec: Codec | undefined;
  readonly replyCodec: Codec | undefined;
}

/** One queue or topic, for an operator. The fleet's contract for it is used if there is one. */
export class QueueAccess implements Browsable {
  private declaring: Promise<unknown> | undefined;

  private constructor(
    readonly name: string,
    private readonly access: Access,
    /** The fleet has queues, and this is not one of them. */
    readonly strange: boolean,
  ) {}

  /** A handle's own format beats the fleet's. */
  static async open(given: Endpoint | string, { graph, connections }: FleetAccess): Promise<QueueAccess> {
    const handle = toEndpoint(given);
    const location = locationOf(handle, graph);
    const sending = readSending({ ...location, written: () => undefined }, graph.settings);
    const named = sentTo(location, graph.fleet);
    const main = { ...named.destination, name: named.destination.name.replace(SIDE_QUEUE, '') };
    const own = graph.describe(named);
    const { endpoint } = own ?? graph.describe({ ...named, destination: main }) ?? {};
    const open = async (format?: Format) => format && openCodec(format, graph.settings);
    const access = {
      broker: await connections.broker(named.broker),
      requester: await connections.requester(named.broker),
      destination: (own?.place ?? named).destination,
      subscriptions: own && isTopic(named.destination) ? graph.subscriptionsOf(own.endpoint) : [],
      sending,
      label: location.label,
      prefix: graph.fleet.prefix,
      codec: await open(handle.format ?? endpoint?.format),
      replyCodec: await open(endpoint?.replyFormat),
    };
    return new QueueAccess(handle.uri, access, graph.fleet.routes.length > 0 && !endpoint);
  }

  /** Resolves once the broker has confirmed. */
  async send(bare: WireMessage): Promise<void> {
    const { broker, destination, subscriptions, sending } = this.access;
    checkSending(sending, { ...this.access, purpose: 'to' });
    await (this.declaring ??= Promise.all(subscriptions.map((copy) => broker.declare(copy))));
    const { message, options } = posted(bare, destination, sending.fixed, Date.now());
    await broker.send(destination, message, options);
  }

  /** Throws the responder's error. The body is undefined if its route ended with no result. */
  async request(submission: Submission, timeout: number): Promise<Shown> {
    const { requester, destination, sending, replyCodec } = this.access;
    checkSending(sending, { ...this.access, purpose: 'request' });
    const { message } = posted(await this.encode(submission), destination, sending.fixed, Date.now());
    const reply = await requester.request(destination, message, timeout);
    if (reply.headers[HEADER.reply] === 'rejected')
      throw new Reject(
        `'${destination.name}' rejected the request: ${messageOf(reply.headers[HEADER.error])}`,
      );
    const { headers, body } = await readReply(
      { ...reply, contentType: undefined },
      destination.name,
      undefined,
    );
    return { id: reply.id, headers, body: body && (await readable(reply, replyCodec)) };
  }

  async *messages(options: BrowseOptions): AsyncGenerator<Seen, Total> {
    const { broker, destination, subscriptions, prefix, codec } = this.access;
    if (isTopic(destination)) {
      const copies =
        subscriptions.map(({ name }) => `'${name.slice(prefix.length)}'`).join(', ') || 'TOPIC.FLEET.STAGE';
      throw new ConfigError(`A topic holds no messages. Browse a stage's copy of it: ${copies}`);
    }
    const messages = broker.browse(destination, options);
    try {
      for (;;) {
        const { done, value } = await messages.next();
        if (done)
          return value === undefined ? { unknownSince: broker.lacks.counts ?? '' } : { waiting: value };
        yield { id: value.id, headers: value.headers, body: await readable(value, codec), wire: value };
      }
    } finally {
      await messages.return(0);
    }
  }

  /** Why the queue's contract would refuse the message, if it would. */
  async misfit({ body, contentType }: WireMessage): Promise<string | undefined> {
    const { codec } = this.access;
    try {
      if (codec) await decodeBody(body, codec, contentType);
      return undefined;
    } catch (error) {
      if (error instanceof Reject) return messageOf(error);
      throw error;
    }
  }

  encode(submission: Submission): Promise<WireMessage> {
    return encode(submission, this.access.codec);
  }
}
