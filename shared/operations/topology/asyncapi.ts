import { isTopic } from '../../brokers/broker.ts';
import { type Format, openCodec } from '../../core/format.ts';
import { isPlainObject } from '../../core/values.ts';
import type { FleetGraph } from '../../fleet/graph.ts';
import { schemaOf } from './contracts.ts';
import { takes, usesOf } from './uses.ts';

/** Gives each thing a key of its own that needs no escaping in a `$ref`. */
function keyMaker(): (identity: string, label: string) => string {
  const keys = new Map<string, string>();
  return (identity, label) => {
    const stem = label.replace(/[^\w-]+/g, '-').replace(/^_+/, '') || 'x';
    let key = keys.get(identity) ?? stem;
    for (let number = 2; !keys.has(identity) && [...keys.values()].includes(key); number++)
      key = `${stem}-${number}`;
    keys.set(identity, key);
    return key;
  };
}

/** A schema's references are to its own root, which is now at `home`. */
function rehomed(value: unknown, home: string): unknown {
  if (Array.isArray(value)) return value.map((item) => rehomed(item, home));
  if (!isPlainObject(value)) return value;
  const entries = Object.entries(value).filter(
    ([name, item]) => name !== '$schema' || typeof item !== 'string',
  );
  return Object.fromEntries(
    entries.map(([name, item]) => [
      name,
      name === '$ref' && typeof item === 'string' ? item.replace(/^#/, home) : rehomed(item, home),
    ]),
  );
}

/** The fleet's queues and topics, and what each stage does with them, in AsyncAPI 3. */
export async function asyncApiOf(graph: FleetGraph, version: string): Promise<object> {
  const [channelKey, operationKey] = [keyMaker(), keyMaker()];
  const [channels, operations] = [new Map<string, object>(), new Map<string, object>()];
  const schemas = new Map<string, unknown>();

  async function addChannel(
    key: string,
    address: string | null,
    description: string,
    format: Format | undefined,
  ) {
    const schema = format && (await schemaOf(format));
    const codec = format && (await openCodec(format, graph.settings));
    const payload = { $ref: `#/components/schemas/${key}` };
    if (schema) schemas.set(key, rehomed(schema, payload.$ref));
    const message = {
      name: key,
      ...(codec && { contentType: codec.contentType }),
      ...(schema && { payload }),
    };
    channels.set(key, { address, description, messages: { message } });
  }

  for (const use of usesOf(graph)) {
    const { stage, kind, place, node } = use;
    if (!place) continue;
    const { format, replyFormat } = graph.describe(place)?.endpoint ?? use.endpoint ?? {};
    const key = channelKey(node.id, node.label);
    const where = place.broker ? ` on ${place.broker}` : '';
    if (!channels.has(key))
      await addChannel(
        key,
        place.destination.name,
        `A ${isTopic(place.destination) ? 'topic' : 'queue'}${where}`,
        format,
      );

    const route = graph.fleet.routes.find(({ name }) => name === stage);
    const replies = kind === 'request' || (kind === 'read' && route && graph.answersRequests(route));
    const replyKey = replies ? channelKey(`reply ${node.id}`, `${node.label}-reply`) : undefined;
    if (replyKey && !channels.has(replyKey))
      await addChannel(replyKey, null, `Replies to ${node.label}`, replyFormat);
    const address = { location: '$message.header#/replyTo', description: "The broker's own reply-to" };
    operations.set(operationKey(`${stage} ${kind} ${node.id}`, `${stage}-${kind}-${node.label}`), {
      action: takes(use) ? 'receive' : 'send',
      channel: { $ref: `#/channels/${key}` },
      tags: [{ name: stage }],
      ...(replyKey && { reply: { address, channel: { $ref: `#/channels/${replyKey}` } } }),
    });
  }
  return {
    asyncapi: '3.0.0',
    info: { title: graph.fleet.name, version },
    channels: Object.fromEntries(channels),
    operations: Object.fromEntries(operations),
    components: { schemas: Object.fromEntries(schemas) },
  };
}
